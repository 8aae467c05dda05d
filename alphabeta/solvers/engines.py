"""Where a job runs: on the ranks of an MPI job, or on Spark."""

import contextlib
import functools
from collections.abc import Callable, Iterator

from alphabeta.data.load import Instance
from alphabeta.data.shard import deal
from alphabeta.job import Plan
from alphabeta.parallel.world import World
from alphabeta.solvers.gram_run import GramRun
from alphabeta.solvers.hessian_run import HessianRun
from alphabeta.solvers.run import Run

Starter = Callable[..., Run]  # of a plan, and whether it is traced


def starter(instance: Instance, plan: Plan, world: World) -> Starter:
    """Collective. Deals the data out once, for runs of any plan with this layout."""
    shard, kind = deal(instance, plan, world), HessianRun if plan.hessians else GramRun
    return lambda plan, traced=False: kind(shard, plan, world, traced)


@contextlib.contextmanager
def on_spark(instance: Instance, plan: Plan, workers: int, master: str | None) -> Iterator[Starter]:
    """The plan's ranks are partitions."""
    from alphabeta.parallel.spark import connect
    from alphabeta.solvers.spark_run import Partitions, SparkRun

    with connect(workers, master) as cluster:
        yield functools.partial(SparkRun, Partitions(cluster, instance, plan))
