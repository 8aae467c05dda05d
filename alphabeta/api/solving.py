"""`alphabeta.solve`"""

from pathlib import Path
from typing import Any, Literal, Unpack

from threadpoolctl import threadpool_limits

from alphabeta.api.files import Files
from alphabeta.api.inputs import ONE_RUN, MachineLike, Options, PathLike, instance_from, is_path, job_of, plain
from alphabeta.api.machines import nearby_machine
from alphabeta.api.results import Solution
from alphabeta.api.running import Request, run
from alphabeta.api.wording import public, warn
from alphabeta.machine.files import as_machine
from alphabeta.parallel.world import World, world_of
from alphabeta.spec.families import automatic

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
    comm: an mpi4py communicator, all of whose ranks must make the same call. None runs here alone, without MPI.
    sharded: whether each rank passes its own rows, or None for none. By default they do unless all pass the same.
    trace: whether to record `Solution.trace`.
    checkpoint, resume: as the command's flags. With a checkpoint, Ctrl-C and SIGTERM return the solution so far.
    """
    knobs, world, given = {"s": s, "k": k, "S": S, "threads": threads, "bucket": bucket}, world_of(comm), dict(options)
    paths = {"X": X if is_path(X) else None, "labels": given.get("labels"), "checkpoint": checkpoint}
    flags = {"method": method, "sharded": sharded, "trace": trace, "resume": resume}
    _require_one_call(world, given | knobs | flags, paths | {"machine": machine})
    job = job_of(method, given | {name: value for name, value in knobs.items() if value != "auto"})
    auto = automatic(job, knobs, machine is not None)
    target = nearby_machine(world) if auto and machine is None else None
    if machine is not None:
        target = world.from_first(lambda: as_machine(machine))
    files = Files(checkpoint=Path(checkpoint) if checkpoint else None, resume=resume)
    said: list[str] = []
    with threadpool_limits(1):
        request = Request(job, said.append, auto, target, files, traced=trace)
        solution = run(request, lambda: instance_from(X, y, job, world, given, sharded), world)
    solution.trace, said = world.broadcast((solution.trace, [*solution._summary["data"]["warnings"], *said]))
    for message in said:
        warn(message)
    return solution


def _require_one_call(world: World, values: dict[str, Any], files: dict[str, Any]) -> None:
    """Collective, and first, so that any later refusal is every rank's. A node may have its own path to a file."""
    named = {name: repr(plain(value)) for name, value in values.items() if value is not None}
    named |= {name: "a file" for name, file in files.items() if file is not None}
    world.require_alike(named, ONE_RUN)
