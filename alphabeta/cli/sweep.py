from argparse import Namespace

from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.job import Job
from alphabeta.machine.description import Machine
from alphabeta.parallel.world import World
from alphabeta.report.predictions import sweep_text


def run(arguments: Namespace) -> int | None:
    job, machine = common.job_of(arguments), common.machine_of(arguments)
    require(not job.check_every, "a sweep times the iterations alone, so --check-every would do nothing.")
    return common.on_ranks(arguments, lambda world: _sweep(arguments, job, machine, world))


def _sweep(arguments: Namespace, job: Job, machine: Machine, world: World) -> None:
    from alphabeta.data.load import load
    from alphabeta.predict.sweep import sweep

    if job.tol and world.rank == 0:
        common.warn("a sweep times a fixed number of iterations, the same for every s; --tol does not end them.")
    instance = load(arguments.data, job, world)
    with common.progress_bar(world, None, "runs") as bar:
        result = sweep(instance, job, machine, world, arguments.candidates, arguments.repeats, bar.update)
    if world.rank == 0:
        common.emit(arguments, result, lambda: sweep_text(result))
