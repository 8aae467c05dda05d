"""`alphabeta.calibrate`"""

import functools
import os
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from alphabeta.api.inputs import PathLike
from alphabeta.api.public import public, warn
from alphabeta.errors import require
from alphabeta.machine.files import Machine, load_machine
from alphabeta.parallel.topology import memory_bytes
from alphabeta.parallel.world import World, world_of

_QUICK_SECONDS = 0.2


@public
def calibrate(
    *,
    comm: Any = None,
    logs: Sequence[PathLike] | None = None,
    ranks_per_node: int | None = None,
    kernels_from: PathLike | None = None,
    name: str = "calibrated",
    library: str | None = None,
) -> Machine:
    """A machine, measured on the ranks of `comm` (about 15 s; all must call), or fitted to benchmark logs.

    comm: an mpi4py communicator; by default this process alone.
    logs: output of the OSU or Intel MPI benchmarks, each as FILE or FILE@RANKS.
    ranks_per_node: in the logs' runs. The benchmarks do not record it.
    kernels_from: the machine whose kernel rates go with the logs; by default the `reference` preset.
    name: the machine's, as answers show it.
    library: the MPI of the logs, such as "mpich" or "openmpi-4.1", if they do not name it.
    """
    if logs is None:
        from alphabeta.calibration.host import calibrate_host  # needs compiled code, which logs do not

        require(not (ranks_per_node or kernels_from), "ranks_per_node and kernels_from need logs.")
        require(not library, "library needs logs. A measurement asks the library itself.")
        world = world_of(comm)
        with threadpool_limits(1):
            return world.broadcast(calibrate_host(world, name))
    from alphabeta.calibration.from_logs import calibrate_from_logs

    require(comm is None, "logs take the place of measuring. Leave comm out.")
    if isinstance(logs, str | os.PathLike):
        logs = [logs]
    specs = [str(log) for log in logs]
    require(specs, "logs is empty. Name at least one file.")
    fit = calibrate_from_logs(specs, ranks_per_node, name, os.fspath(kernels_from or "reference"), library)
    for warning in fit.warnings:
        warn(warning)
    if kernels_from:  # a file may move, so its rates are kept and not its name
        return replace(fit.machine, kernels_from=None, borrowed=["kernels"])
    return fit.machine


@functools.cache
def nearby_machine(world: World) -> Machine:
    """Collective. The reference's kernel rates, with a quick timing of these ranks' own allreduce."""
    from alphabeta.calibration.allreduce import measure_allreduce
    from alphabeta.calibration.links import fit_own_links

    machine = replace(load_machine("reference"), name="this job", memory_bytes=memory_bytes(world.node.size))
    if world.size == 1:
        return replace(machine, ranks_per_node=world.usual_threads())
    per_node = world.broadcast(world.node.size)
    curves = measure_allreduce(world, per_node, _QUICK_SECONDS).curves
    curves = world.broadcast(curves)
    machine = replace(machine, ranks_per_node=per_node, allreduce=curves)
    fit_own_links(machine, world)
    return machine
