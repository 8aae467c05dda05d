"""Where a job runs: on the ranks of an MPI job, or on Spark."""

import contextlib
import functools
import importlib
from collections.abc import Callable, Iterator

from alphabeta.data.load import Instance
from alphabeta.data.shard import deal
from alphabeta.parallel.topology import line_words, memory_bytes
from alphabeta.parallel.world import World
from alphabeta.solvers.run import Run
from alphabeta.spec.hessian import HessianRules
from alphabeta.spec.methods import METHODS
from alphabeta.spec.plan import Plan

Starter = Callable[..., Run]  # of a plan, and whether it is traced


def fitted(plan: Plan, world: World) -> Plan:
    """Collective. With the threads and the bucket that suit this host, unless they were given."""
    knobs = METHODS[plan.job.method].options
    if "threads" in knobs and not plan.job.threads:
        plan = plan.with_job(threads=world.usual_threads())
    if "bucket" in knobs and not plan.job.bucket:
        plan = plan.with_job(bucket=plan.usual_bucket(world.broadcast(line_words())))
    return plan


def starter(instance: Instance, plan: Plan, world: World, consume: bool = False) -> Starter:
    """Collective. Deals the data out once, for runs of any plan with this layout."""
    kind = getattr(importlib.import_module(f"alphabeta.solvers.{plan.family}.run"), f"{plan.family.title()}Run")
    return functools.partial(kind, deal(instance, plan, world, consume), world=world)


@contextlib.contextmanager
def on_spark(instance: Instance, plan: Plan, workers: int, master: str | None) -> Iterator[Starter]:
    """The plan's ranks are partitions."""
    from alphabeta.parallel.spark import connect
    from alphabeta.solvers.epoch.spark import SparkEpochRun
    from alphabeta.solvers.hessian.spark import SparkHessianRun
    from alphabeta.solvers.spark import Partitions

    if plan.hessians:  # before Spark starts, which is slow
        HessianRules(plan).check_fits(memory_bytes())
    with connect(workers, master) as cluster:
        kind = SparkEpochRun if plan.epochs else SparkHessianRun
        yield functools.partial(kind, Partitions(cluster, instance, plan))
