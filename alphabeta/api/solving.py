"""`alphabeta.solve`"""

from pathlib import Path
from typing import Any, Literal, Unpack

from threadpoolctl import threadpool_limits

from alphabeta.api.files import Files
from alphabeta.api.inputs import MachineLike, Options, PathLike, instance_from, job_of
from alphabeta.api.machines import nearby_machine
from alphabeta.api.results import Solution
from alphabeta.api.running import Request, run
from alphabeta.api.wording import public, warn
from alphabeta.machine.read import as_machine
from alphabeta.options import automatic
from alphabeta.parallel.world import world_of

Knob = int | Literal["auto"] | None


@public
def solve(
    X: Any,
    y: Any = None,
    *,
    method: str,
    s: Knob = None,
    k: Knob = None,
    S: Knob = None,
    threads: Knob = None,
    bucket: Knob = None,
    machine: MachineLike | None = None,
    comm: Any = None,
    sharded: bool | None = None,
    trace: bool = False,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Runs a solver, and returns the same solution on every rank. X and y are never changed.

    X: an array or sparse matrix of samples by features, with labels y; or the name of a data file.
    s, k, S, threads, bucket: "auto" has `predict` choose, for `machine` or else from a quick timing of `comm`.
    comm: an mpi4py communicator, all of whose ranks must make the call. None runs here alone, without MPI.
    sharded: whether each rank passes its own rows, or None for none. By default they do unless all pass the same.
    trace: whether to record `Solution.trace`.
    checkpoint, resume: as the command's flags. With a checkpoint, Ctrl-C and SIGTERM return the solution so far.
    """
    knobs, world, given = {"s": s, "k": k, "S": S, "threads": threads, "bucket": bucket}, world_of(comm), dict(options)
    job = job_of(method, given | {name: value for name, value in knobs.items() if value != "auto"})
    auto = automatic(job, knobs, machine is not None)
    target = as_machine(machine) if machine is not None else nearby_machine(world) if auto else None
    files = Files(checkpoint=Path(checkpoint) if checkpoint else None, resume=resume)
    said: list[str] = []
    with threadpool_limits(1):
        request = Request(job, said.append, auto, target, files, traced=trace)
        solution = run(request, lambda: instance_from(X, y, job, world, given, sharded), world)
    solution.trace, said = world.broadcast((solution.trace, [*solution._summary["data"]["warnings"], *said]))
    for message in said:
        warn(message)
    return solution
