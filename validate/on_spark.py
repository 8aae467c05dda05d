"""On a local Spark with 2 workers: the time lost at the predicted k, and RC-SFISTA against ProxCoCoA.

A round takes so long that only k is swept, at the predicted S, and that k = S = 1 is run once. Against ProxCoCoA
only the first rounds are timed. Needs the `spark` extra and Java.
"""

import importlib.util

import choose_k
import proxcocoa
from support.command import call
from support.markdown import duration, percent, table, times, where, with_notes
from support.script import AbsentError, Options, Row, Script, require_program
from support.sets import source_of

SPARK = ("--engine", "spark", "-n", 2)
PARTITIONS = 8
TIMED_ROUNDS = 6


def choice_row(options: Options) -> Row:
    machine = options.scratch / "spark.toml"
    job = [source_of("a9a", options), "--method", "sfista", "--tol", 1e-2]
    if options.tiny:  # it has no time to calibrate
        machine.write_text('engine = "spark"\nalpha = 0.1\nbeta = 1e-8\ngamma = 1e-9\n')
        job += ["--iters", 2]
        grid = ["-k", "2", "--repeats", 1]
    else:
        call("calibrate", *SPARK, "-o", machine)
        grid = ["-k", "4,16,32", "--repeats", 2]
    steps = call("predict", *job, "--machine", machine, "-n", 2)["best"]["S"]
    sweep = call("sweep", *job, *SPARK, "--machine", machine, "-S", steps, *grid)
    row = {"study": "choice", "data": "a9a"} | choose_k.row_of(sweep)
    row["round_seconds"] = call("machine", machine, "--allreduce", 8, "-n", 2)["seconds"]
    row["classical_seconds"] = call("solve", *job, *SPARK, "--seed", 1)["seconds"]
    return row


def proxcocoa_row(name: str, options: Options) -> Row:
    partitions = 2 if options.tiny else PARTITIONS
    timed = 1 if options.tiny else TIMED_ROUNDS
    source = source_of(name, options)

    def command(*words: object) -> dict:
        return call(*words, *SPARK, "--partitions", partitions)

    row = {"study": "proxcocoa", "data": name, "on": f"Spark, {partitions} partitions", "timed_rounds": timed}
    row |= proxcocoa.rounds_needed(source, partitions)
    row["speedup"] = proxcocoa.speedup(command, source, row, timed, repeats=1)
    return row


def measure(options: Options) -> list[Row]:
    require_program("java")
    if not importlib.util.find_spec("pyspark"):
        raise AbsentError("pyspark is not installed; the spark extra has it")
    names = proxcocoa.SETS[:1] if options.tiny else proxcocoa.SETS
    return [choice_row(options), *(proxcocoa_row(name, options) for name in names)]


def choice(rows: list[Row]) -> str:
    (row,) = where(rows, study="choice")
    losses = [percent(choose_k.lost_at(row, row["chosen"][model])) for model in (choose_k.OURS, choose_k.PAPER)]
    speedup = row["classical_seconds"] / min(row["measured"].values())
    header = ["data", "a round", "our k, S", "time lost", f"at {choose_k.PAPER}"]
    header += ["median error of our times", "best over k = S = 1"]
    line = [row["data"], duration(row["round_seconds"]), row["chosen"][choose_k.OURS], *losses]
    line += [percent(row["time_error"]), times(speedup)]
    return table(header, [line])


def speedups(rows: list[Row]) -> str:
    rows = where(rows, study="proxcocoa")
    note = f"These speed-ups are **extrapolated** from single runs of at most {rows[0]['timed_rounds']} rounds."
    return with_notes(proxcocoa.speedups(rows), note)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[choice, speedups], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
