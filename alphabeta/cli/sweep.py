from argparse import Namespace
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.parallel.world import World
from alphabeta.report.predictions import pair_sweep_text, sweep_text, team_sweep_text
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS

if TYPE_CHECKING:
    from alphabeta.prediction.choose import Wanted


def run(arguments: Namespace) -> int | None:
    job, wanted = common.job_of(arguments), common.wanted_of(arguments)
    timed_alone = METHODS[job.method].family == "gram"
    require(
        not (timed_alone and job.check_every), "a sweep times the iterations alone, so --check-every would do nothing."
    )
    return common.on_ranks(arguments, lambda world: _sweep(arguments, job, wanted, world))


def _sweep(arguments: Namespace, job: Job, wanted: "Wanted", world: World) -> None:
    from alphabeta.api.running import engine
    from alphabeta.prediction.pair_sweep import sweep_pairs
    from alphabeta.prediction.sweep import prepare, sweep
    from alphabeta.prediction.team_sweep import sweep_teams

    machine = common.shared_machine(arguments, world)
    spark, instance = common.spark_of(arguments), common.instance_of(arguments, job, world)
    with world.together():
        plan = instance.plan(job, spark.partitions if spark else world.size)
    if job.tol and plan.family == "gram" and world.rank == 0:
        common.warn("a sweep times a fixed number of iterations, the same for every s; --tol does not end them.")
    plan, prediction = prepare(instance, plan, machine, wanted)
    kinds: dict[str, tuple[Any, Any, int]] = {
        "gram": (sweep, sweep_text, 21),
        "hessian": (sweep_pairs, pair_sweep_text, 5),
        "epoch": (sweep_teams, team_sweep_text, 5),
    }
    measure, text, repeats = kinds[plan.family]
    with engine(instance, plan, world, spark) as start, common.progress_bar(world, None, "runs") as bar:
        result = measure(start, plan, prediction, arguments.repeats or repeats, bar.update)
    if world.rank == 0:
        common.emit(arguments, asdict(result) | {"job": plan.identity}, lambda: text(result))
