import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from alphabeta.api.files import Files
from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.parallel.launch import TERMINAL, announced_size
from alphabeta.parallel.world import World
from alphabeta.spec.families import automatic
from alphabeta.spec.methods import METHODS
from alphabeta.spec.options import KNOBS
from alphabeta.spec.plan import Plan


def run(arguments: Namespace) -> int | None:
    job = common.job_of(arguments)
    auto = automatic(job, {knob: getattr(arguments, knob) for knob in KNOBS}, common.names_machine(arguments))
    has_gram = METHODS[job.method].family == "gram"
    require(has_gram or not arguments.condition, f"{job.method} forms no Gram matrix. Leave --condition out.")
    if arguments.numa:
        require(job.method == "syscd", f"{job.method} has no --numa. Leave it out.")
        launched = announced_size() != 1 and TERMINAL not in os.environ
        require(not (arguments.ranks or launched), "--numa starts its own ranks. Leave it out, or -n and the launcher.")
    require(arguments.engine == "mpi" or not arguments.checkpoint, "Spark runs keep no checkpoint. Leave it out.")
    kept = arguments.checkpoint, arguments.resume, arguments.checkpoint_every
    files = Files(arguments.output, arguments.trace, *kept, common.input_paths(arguments))

    def solve(world: World) -> int:
        from alphabeta.api import running

        machine = common.shared_machine(arguments, world) if auto else None
        request = running.Request(
            job, common.warn, auto, machine, files, bool(arguments.trace), arguments.condition, stoppable=True,
            spark=common.spark_of(arguments), progress=lambda plan: _progress(plan, world),
        )  # fmt: skip
        solution = running.run(request, lambda: common.instance_of(arguments, job, world), world)
        if world.rank == 0:
            common.show(arguments, solution)
        return solution._status

    return common.on_ranks(arguments, solve)


@contextmanager
def _progress(plan: Plan, world: World) -> Iterator[Callable[[int, float], None]]:
    with common.progress_bar(world, None if plan.tol else plan.iteration_limit, "iterations") as bar:

        def show(done: int, gap: float) -> None:
            bar.set_postfix_str(f"gap {gap:.1e}, goal {plan.tol:g}" if gap >= 0 else "", refresh=False)
            bar.update(done - bar.n)

        yield show
