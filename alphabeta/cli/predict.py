"""`alphabeta predict`"""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from alphabeta.api.predicting import forecast_job, prediction_of
from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.parallel.world import World
from alphabeta.prediction.forecast import last_paying
from alphabeta.report.commands import launched, slurm_script, solve_words
from alphabeta.report.data import data_facts, inferred
from alphabeta.report.text import facts, paragraphs
from alphabeta.spec.job import Job, Shape, parse_shape
from alphabeta.storage.files import check_outputs, write_bytes

if TYPE_CHECKING:
    from alphabeta.data.load import Instance


def source_of(arguments: Namespace, job: Job) -> "Instance | Shape":
    if arguments.shape:
        return parse_shape(arguments.shape)
    return common.instance_of(arguments, job, World())


def solve_arguments(arguments: Namespace, job: Job) -> list[str]:
    """The arguments of the `solve` command that runs this job."""
    return solve_words(arguments.data or "DATA", common.given_reading(arguments), job)


def run(arguments: Namespace) -> None:
    job = common.job_of(arguments)
    machine = common.machine_of(arguments)
    script = arguments.slurm
    require(not script or machine.engine == "mpi", "--slurm writes a script for MPI, and this machine runs Spark.")
    check_outputs([script], common.input_paths(arguments))

    source = source_of(arguments, job)
    forecasts = forecast_job(job, source, machine, arguments.ranks, common.wanted_of(arguments, job))
    prediction = prediction_of(forecasts)
    chosen = last_paying(forecasts).applied_to(job)
    words = solve_arguments(arguments, chosen)
    command = launched(words, prediction.ranks, machine.engine)

    parts = [repr(prediction), command]
    if not isinstance(source, Shape):
        parts.insert(0, facts(data_facts(inferred(source.data, source.classes))))
    if script:
        batch_words = [*words, *_batch_outputs(script)]
        threads = chosen.threads or 1
        longest = prediction.best.high
        write_bytes(script, slurm_script(batch_words, prediction.ranks, machine.ranks_per_node, threads, longest))
        reminder = "" if arguments.data else "; put your file's name in place of DATA"
        parts.append(f"wrote {script}{reminder}")
    common.emit(arguments, prediction._summary | {"command": command}, lambda: paragraphs(*parts))


def _batch_outputs(script: Path) -> list[str]:
    """A batch job keeps its model, a trace and a checkpoint, under the script's name."""
    stem = Path(f"./{script.stem}").name.lstrip("-") or "run"
    files = ["-o", f"{stem}.model.npz", "--trace", f"{stem}.trace.json.gz", "--checkpoint", f"{stem}.checkpoint.npz"]
    return [*files, "--resume"]
