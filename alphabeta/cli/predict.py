from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from alphabeta.api.predicting import predict_job
from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.parallel.world import World
from alphabeta.report.commands import launched, slurm_script, solve_words
from alphabeta.report.data import data_facts, inferred
from alphabeta.report.text import facts, paragraphs
from alphabeta.spec.job import Job, Shape, parse_shape
from alphabeta.storage.files import check_outputs, write_bytes

if TYPE_CHECKING:
    from alphabeta.data.load import Instance


def source_of(arguments: Namespace, job: Job) -> "Instance | Shape":
    return parse_shape(arguments.shape) if arguments.shape else common.instance_of(arguments, job, World())


def words_of(arguments: Namespace, job: Job) -> list[str]:
    return solve_words(arguments.data or "DATA", common.given_reading(arguments), job)


def run(arguments: Namespace) -> None:
    job, machine, script = common.job_of(arguments), common.machine_of(arguments), arguments.slurm
    require(not script or machine.engine == "mpi", "--slurm writes a script for MPI, and this machine runs Spark.")
    check_outputs([script], common.input_paths(arguments))
    source = source_of(arguments, job)
    answer = predict_job(job, source, machine, arguments.ranks, common.wanted_of(arguments))
    chosen = answer._found.applied_to(job)
    words = words_of(arguments, chosen)
    if script:
        stem = Path(f"./{script.stem}").name.lstrip("-") or "run"
        outputs = ["-o", f"{stem}.model.npz", "--trace", f"{stem}.trace.json.gz"]
        outputs += ["--checkpoint", f"{stem}.checkpoint.npz", "--resume"]
        size = answer.ranks, machine.ranks_per_node, chosen.threads or 1
        write_bytes(script, slurm_script([*words, *outputs], *size, answer.best.high))
    command = launched(words, answer.ranks, machine.engine)
    read = "" if isinstance(source, Shape) else facts(data_facts(inferred(source.data, source.classes)))
    wrote = f"wrote {script}" + "; put your file's name in place of DATA" * (not arguments.data) if script else ""
    common.emit(
        arguments, answer._summary | {"command": command}, lambda: paragraphs(read, repr(answer), command, wrote)
    )
