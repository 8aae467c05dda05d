"""The counted collectives. Compiled code calls MPI through these and nothing else."""

from typing import NamedTuple

from alphabeta.kernels.arrays import Floats, Int32s, Ints
from alphabeta.kernels.jit import compiled, inlined
from alphabeta.kernels.native import call, nanoseconds
from alphabeta.kernels.tally import ALLREDUCE, CALLS, EXCHANGE, WORDS


class Link(NamedTuple):
    """A communicator as plain integers: three function addresses and MPI's handles."""

    rank: int = 0
    size: int = 1
    allreduce: int = 0
    alltoallv: int = 0
    allgatherv: int = 0
    comm: int = 0
    double: int = 0
    sum: int = 0
    in_place: int = 0


class Parcels(NamedTuple):
    """A buffer with one part for each rank."""

    words: Floats
    counts: Int32s
    offsets: Int32s


@inlined
def _record(status: int, words: int, tally: Ints, phase: int) -> None:
    if status:
        raise RuntimeError("an MPI collective failed")
    tally[phase, CALLS] += 1
    tally[phase, WORDS] += words


@inlined
def allreduce(link: Link, buffer: Floats, tally: Ints, phase: int) -> None:
    """Sum in place over the ranks."""
    if link.size > 1:
        arguments = (link.in_place, buffer.ctypes.data, len(buffer), link.double, link.sum, link.comm)
        _record(call(link.allreduce, arguments), len(buffer), tally, phase)


@inlined
def _addresses(parcels: Parcels, link: Link) -> tuple[int, int, int, int]:
    return parcels.words.ctypes.data, parcels.counts.ctypes.data, parcels.offsets.ctypes.data, link.double


@inlined
def alltoall(link: Link, sent: Parcels, received: Parcels, tally: Ints) -> None:
    status = call(link.alltoallv, _addresses(sent, link) + _addresses(received, link) + (link.comm,))
    _record(status, sent.offsets[-1] + sent.counts[-1], tally, EXCHANGE)


@inlined
def allgather(link: Link, sent: Floats, received: Parcels, tally: Ints) -> None:
    arguments = (sent.ctypes.data, len(sent), link.double) + _addresses(received, link) + (link.comm,)  # noqa: RUF005
    _record(call(link.allgatherv, arguments), len(sent), tally, EXCHANGE)


@compiled
def sum_over_ranks(link: Link, buffer: Floats, tally: Ints, phase: int) -> None:
    allreduce(link, buffer, tally, phase)


@compiled
def time_allreduce(link: Link, buffer: Floats, calls: int, tally: Ints) -> float:
    """Seconds for one call. Like a solver, it writes the buffer before each, outside the time."""
    spent = 0
    for _ in range(calls):
        for at in range(len(buffer)):
            buffer[at] = 1.0
        before = nanoseconds()
        start = nanoseconds()
        allreduce(link, buffer, tally, ALLREDUCE)
        spent += nanoseconds() - start - (start - before)
    return 1e-9 * spent / calls
