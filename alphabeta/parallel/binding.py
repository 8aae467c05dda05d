"""Two ways to give compiled code an mpi4py communicator: MPI's own symbols, or calls back into mpi4py."""

import ctypes
import os
from collections.abc import Callable
from typing import Any

from alphabeta.parallel.collectives import Link

_NAMES = ("MPI_Allreduce", "MPI_Alltoallv", "MPI_Allgatherv")


def bind(comm: Any) -> tuple[Link, list[Any]]:
    """The link, and the objects that must outlive it."""
    from mpi4py import MPI

    functions = None if os.environ.get("ALPHABETA_COLLECTIVES") == "mpi4py" else _symbols(MPI.__file__)
    functions = functions or _callbacks(comm)
    addresses = [ctypes.cast(function, ctypes.c_void_p).value or 0 for function in functions]
    words = [*addresses, comm.handle, MPI.DOUBLE.handle, MPI.SUM.handle, int(MPI.IN_PLACE)]
    return Link(comm.rank, comm.size, *(ctypes.c_int64(word).value for word in words)), functions


def delegate(action: Callable[[], None], ranks: int) -> tuple[Link, Any, list[BaseException]]:
    """A link whose allreduce is this action; what must outlive it; and a list that receives the action's error."""
    failures: list[BaseException] = []
    function = _callback(6, lambda _: action(), failures)
    return Link(size=ranks, allreduce=ctypes.cast(function, ctypes.c_void_p).value or 0), function, failures


def _symbols(extension: str) -> list[Any] | None:
    """Looked up through mpi4py's extension module, so they come from the library that it loaded."""
    try:
        library = ctypes.CDLL(extension)
        return [getattr(library, name) for name in _NAMES]
    except (OSError, AttributeError):
        return None


def _callbacks(comm: Any) -> list[Any]:
    from mpi4py import MPI

    def doubles(address: int, count: int) -> Any:
        return (ctypes.c_double * count).from_address(address)

    def parcels(address: int, counts_at: int, offsets_at: int) -> list[Any]:
        counts, offsets = (list((ctypes.c_int * comm.size).from_address(at)) for at in (counts_at, offsets_at))
        return [doubles(address, offsets[-1] + counts[-1]), counts, offsets, MPI.DOUBLE]

    return [
        _callback(6, lambda given: comm.Allreduce(MPI.IN_PLACE, [doubles(*given[1:3]), MPI.DOUBLE])),
        _callback(9, lambda given: comm.Alltoallv(parcels(*given[:3]), parcels(*given[4:7]))),
        _callback(8, lambda given: comm.Allgatherv([doubles(*given[:2]), MPI.DOUBLE], parcels(*given[3:6]))),
    ]


def _callback(
    arity: int, action: Callable[[tuple[int, ...]], None], failures: list[BaseException] | None = None
) -> Any:
    def guarded(*given: int) -> int:
        try:
            action(given)
        except BaseException as error:  # ctypes would swallow it; the caller raises on a non-zero status
            if failures is not None:
                failures.append(error)
            return 1
        return 0

    return ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * arity)(guarded)
