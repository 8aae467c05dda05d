"""The commands and their flags. It imports nothing slow, so that --help is instant."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from alphabeta.errors import InputError
from alphabeta.spec.methods import METHODS, PROBLEMS
from alphabeta.version import __version__

_DATA = (
    "a file of LIBSVM text, CSV, TSV, Matrix Market, .npy or .npz, plain or compressed; "
    "or synthetic:KIND:M,N[,DENSITY] with KIND uniform, text or correlated"
)
_LAUNCH = "start this many ranks on this host; without it, join the launcher's job or run alone"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # an abbreviation would break when a flag is added

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def whole(text: str) -> int:
    """Also takes 1e6."""
    try:
        if text.lstrip("+-").isdecimal() or float(text).is_integer():
            return int(text) if text.lstrip("+-").isdecimal() else int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def positive(text: str) -> int:
    if whole(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} must be 1 or more")
    return whole(text)


def _positives(text: str) -> list[int]:
    return sorted({positive(part.strip()) for part in text.split(",")})


def _s(text: str) -> int | str:
    return text if text == "auto" else positive(text)


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1e9:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0")


def _add_labels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--header", action="store_true", help="a table's first full line is a header, even of numbers")
    parser.add_argument("--drop", action="append", metavar="COLUMN", help="leave a table's column out; may be repeated")
    parser.add_argument("--index-base", type=int, choices=(0, 1), help="where LIBSVM text counts its features from")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--label", metavar="COLUMN", help="the labels' column: its name, or its number from 1 (-1 is the last)")
    add("--labels", metavar="FILE", help="take the labels from another file: one a line, .npy or Matrix Market")


def _add_job(parser: argparse.ArgumentParser, required: bool = True) -> None:
    _add_labels(parser)
    add = parser.add_argument_group("problem").add_argument
    add("--positive", metavar="CLASS", help="train this class against the rest")
    add("--method", required=required, choices=METHODS, help="the solver; it decides the default problem")
    add("--problem", choices=PROBLEMS)
    add("--lam", type=float, metavar="L", help="the weight λ of the penalty (default 1e-3)")
    add("--l1-ratio", type=float, metavar="R", help="elastic net: the share of the L1 term (default 0.5)")
    add("--groups", metavar="G", help="group lasso: one size, a list of sizes, or a file with each feature's group")
    add("--intercept", action="store_true", help="fit an intercept; unpenalised, except by the SVM")
    add("--block", type=positive, metavar="B", help="coordinates, groups or samples an iteration draws (default 1)")
    add(
        "--sample-rate",
        type=float,
        metavar="R",
        help="the share of the samples in a Hessian (default 0.01, or n samples)",
    )
    add(
        "--no-variance-reduction",
        dest="variance_reduction",
        action="store_false",
        help="sfista as printed, which stalls",
    )
    add("--step", type=float, help="sgd: the first step's length (default: from the data)")
    add(
        "--iters",
        dest="iterations",
        type=positive,
        metavar="H",
        help="the most iterations to run; epochs for syscd, passcode and cocoa",
    )
    add("--tol", type=float, metavar="T", help="relative duality gap (default 1e-6, sgd 1e-3); 0 runs all --iters")
    add(
        "--check-every",
        type=positive,
        metavar="H",
        help="iterations between stopping tests (default: as suits the method)",
    )
    add("--seed", type=whole, metavar="N", help="of the index stream (default 0)")
    add("--layout", choices=("samples", "features"), help="the dimension that is split over the ranks")
    add("--local-epochs", type=positive, metavar="N", help="syscd, cocoa: epochs between sums over ranks (default 1)")
    add("--static", action="store_true", help="syscd: each thread keeps its buckets, and converges more slowly")
    add("--no-shrinking", dest="shrinking", action="store_false", help="syscd: visit every item in every epoch")
    add("--wild", action="store_true", help="passcode: no atomic additions, so updates can be lost")
    add("--storage", choices=("dense", "sparse"), help="default: dense if at least half the values are non-zero")


def _add_machine(parser: argparse.ArgumentParser, flag: bool = True) -> None:
    add = parser.add_argument_group("machine").add_argument
    if flag:
        add("--machine", metavar="NAME|FILE", help="a preset (see 'alphabeta machine') or a machine file")
    add("--alpha", type=float, help="seconds a message; the three alone make a machine, or each rescales one")
    add("--beta", type=float, help="seconds a word of 8 bytes")
    add("--gamma", type=float, help="seconds a flop")


def _add_ranks(parser: Any, meaning: str, **options: Any) -> None:
    parser.add_argument("-n", dest="ranks", metavar="RANKS", help=meaning, **{"type": positive, **options})


def _add_candidates(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--candidates", type=_positives, metavar="S,S,...", help="the values of s to compare")
    parser.add_argument("-k", dest="ks", type=_positives, metavar="K,K,...", help="the values of k to compare")
    parser.add_argument("-S", dest="reuses", type=_positives, metavar="S,S,...", help="the values of S to compare")
    add = parser.add_argument
    add("--threads", dest="thread_counts", type=_positives, metavar="N,N,...", help="the thread counts to compare")
    add("--bucket", dest="buckets", type=_positives, metavar="B,B,...", help="the bucket sizes to compare")


def _add_engine(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("engine").add_argument
    add(
        "--engine",
        choices=("mpi", "spark"),
        default="mpi",
        help="spark runs sfista, prox-newton and cocoa; -n is its workers",
    )
    add("--master", metavar="URL", help="Spark's master (default: local[N])")
    add("--partitions", type=positive, metavar="N", help="of the data on Spark (default: the workers, and at least 2)")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="alphabeta",
        description="Predict the best s of a communication-avoiding solver, run it, and check its trace.",
        epilog="Exit status: 0 done, 1 a check failed, 2 bad usage or input. Start with: alphabeta demo",
    )
    parser.add_argument("--version", action="version", version=f"alphabeta {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, describe in COMMANDS.items():
        summary = describe.__doc__ or ""
        command = commands.add_parser(name, help=summary, description=summary)
        describe(command)
        command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    """calibrate, predict, solve, validate and sweep on 2 ranks of this host"""


def _predict(parser: argparse.ArgumentParser) -> None:
    """find the best s, k and S, or threads and bucket for a machine without running the job"""
    _add_question(parser, required=True)
    parser.add_argument("--slurm", type=Path, metavar="FILE", help="write a Slurm script that runs the recommendation")


def _report(parser: argparse.ArgumentParser) -> None:
    """write a prediction as one HTML page, with plots"""
    _add_question(parser, required=False)
    add = parser.add_argument
    add(
        "--trace",
        dest="traces",
        action="append",
        type=Path,
        metavar="FILE",
        help="a run to show; alone, it gives the job",
    )
    add("--sweep", type=Path, metavar="FILE", help="measured times, from 'sweep --json'")
    add("-o", dest="output", type=Path, required=True, metavar="PAGE.html")


def _doctor(parser: argparse.ArgumentParser) -> None:
    """show the MPI library, launcher, BLAS, cores and cache here, and what is wrong with them"""


def _add_question(parser: argparse.ArgumentParser, required: bool) -> None:
    source = parser.add_mutually_exclusive_group(required=required)
    source.add_argument("data", nargs="?", metavar="DATA", help=_DATA)
    source.add_argument("--shape", metavar="M,N,DENSITY", help="samples, features and density, in place of DATA")
    meaning = "the target's ranks; a list such as 96,384,1536 gives a scaling table"
    _add_ranks(parser, meaning, type=_positives, required=required)
    _add_candidates(parser)
    parser.add_argument("--engine", choices=("mpi", "spark"), help="default: the machine's")
    _add_job(parser, required)
    _add_machine(parser)


def _solve(parser: argparse.ArgumentParser) -> None:
    """run a solver"""
    parser.add_argument("data", metavar="DATA", help=_DATA)
    parser.add_argument(
        "-s", type=_s, default=1, metavar="N|auto", help="iterations a round (default 1); auto needs a machine"
    )
    _add_ranks(parser, _LAUNCH)
    parser.add_argument("-k", type=_s, default=1, metavar="N|auto", help="Hessians a round (default 1)")
    parser.add_argument("-S", type=_s, default=1, metavar="N|auto", help="steps on each Hessian (default 1)")
    parser.add_argument(
        "--threads", type=_s, metavar="N|auto", help="of each rank (default: one for each of its cores)"
    )
    parser.add_argument("--numa", action="store_true", help="syscd: start one pinned rank for each NUMA node")
    parser.add_argument("--bucket", type=_s, metavar="B|auto", help="items dealt out together (default: a cache line)")
    parser.add_argument("--trace", type=Path, metavar="FILE", help="write a trace; gzipped if the name ends in .gz")
    parser.add_argument("-o", dest="output", type=Path, metavar="MODEL.npz", help="write the model")
    add = parser.add_argument_group("checkpoints").add_argument
    add("--checkpoint", type=Path, metavar="FILE", help="keep the run's state in this file as it goes")
    add("--resume", action="store_true", help="go on from --checkpoint, or start afresh if there is none yet")
    add(
        "--checkpoint-every",
        type=_seconds,
        metavar="SECONDS",
        help="default: so that a kill loses about 5%% of the run",
    )
    parser.add_argument("--condition", action="store_true", help="record the Gram matrix's condition number")
    _add_job(parser)
    _add_engine(parser)
    _add_machine(parser)


def _apply(parser: argparse.ArgumentParser) -> None:
    """score a model on data, and write its predictions"""
    parser.add_argument("model", type=Path, metavar="MODEL.npz")
    parser.add_argument("data", metavar="DATA", help=_DATA)
    parser.add_argument("-o", dest="output", type=Path, metavar="FILE", help="write one prediction a line")
    _add_labels(parser)


def _calibrate(parser: argparse.ArgumentParser) -> None:
    """write a machine file by measuring on these ranks, or from benchmark logs"""
    source = parser.add_mutually_exclusive_group()
    _add_ranks(source, _LAUNCH)
    source.add_argument(
        "--log", action="extend", nargs="+", metavar="FILE[@RANKS]", help="output of the OSU or Intel MPI benchmarks"
    )
    parser.add_argument("--ranks-per-node", type=positive, metavar="N", help="in the logs' runs, or the script's")
    parser.add_argument("--slurm", type=Path, metavar="FILE", help="write a Slurm script that does this on -n ranks")
    parser.add_argument(
        "--kernels-from", metavar="NAME|FILE", help="whose kernel rates go with the logs (default: reference)"
    )
    parser.add_argument("-o", dest="output", type=Path, required=True, metavar="MACHINE.toml")
    _add_engine(parser)


def _machine(parser: argparse.ArgumentParser) -> None:
    """list the presets, show a machine, or time one allreduce on it"""
    parser.add_argument("machine", nargs="?", metavar="NAME|FILE")
    parser.add_argument("--allreduce", type=positive, metavar="BYTES", help="give the time for this size; needs -n")
    _add_ranks(parser, "the ranks in that allreduce")
    _add_machine(parser, flag=False)


def _sweep(parser: argparse.ArgumentParser) -> None:
    """measure every candidate s, and score the prediction"""
    parser.add_argument("data", metavar="DATA", help=_DATA)
    _add_ranks(parser, _LAUNCH)
    _add_candidates(parser)
    parser.add_argument("--repeats", type=positive, metavar="N", help="of each candidate (default 21; 5 for k and S)")
    _add_engine(parser)
    _add_job(parser)
    _add_machine(parser)


def _validate(parser: argparse.ArgumentParser) -> None:
    """check traces against the theorems and the exact counts"""
    parser.add_argument(
        "traces", nargs="+", type=Path, metavar="TRACE", help="several are also checked against each other"
    )


def _replay(parser: argparse.ArgumentParser) -> None:
    """simulate a trace on a machine"""
    parser.add_argument("trace", type=Path, metavar="TRACE")
    _add_ranks(parser, "rescale the trace to this many ranks")
    _add_machine(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    """write a trace for Perfetto, SimGrid or LogGOPSim"""
    parser.add_argument("trace", type=Path, metavar="TRACE")
    parser.add_argument("--to", required=True, choices=("perfetto", "simgrid", "goal"))
    parser.add_argument(
        "-o", dest="output", type=Path, required=True, metavar="PATH", help="a file; a folder for SimGrid"
    )
    parser.add_argument("--rounds", type=positive, metavar="N", help="the most to export (default: some tens of MB)")
    _add_ranks(parser, "rescale the trace to this many ranks; needs a machine")
    _add_machine(parser)


def _bounds(parser: argparse.ArgumentParser) -> None:
    """show a method's published bounds, its exact counts and the closed-form best s"""
    parser.add_argument("method", choices=METHODS, metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--latex", action="store_true", help="write the formulas in LaTeX")


COMMANDS = {
    describe.__name__[1:]: describe
    for describe in (
        _demo,
        _predict,
        _solve,
        _apply,
        _calibrate,
        _machine,
        _sweep,
        _validate,
        _replay,
        _bounds,
        _export,
        _report,
        _doctor,
    )
}
