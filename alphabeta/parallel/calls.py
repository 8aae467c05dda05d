"""Which methods of an mpi4py communicator communicate, and how much a call hands over."""

import pickle
import re
from typing import Any

_COMMUNICATING = re.compile(
    r"(?i)(i?(neighbor_)?(allreduce|allgatherv?|alltoall[vw]?|reduce(_scatter(_block)?)?|bcast|gatherv?|scatterv?"
    r"|scan|exscan|barrier)|i?[bsr]?send|i?sendrecv(_replace)?|i?recv)(_init)?"
)
_MODELLED = re.compile(r"i?(allreduce|allgather|alltoall)v?")
_WORD_BYTES = 8


def communicates(name: str) -> bool:
    return bool(_COMMUNICATING.fullmatch(name))


def handed_words(name: str, ranks: int, given: tuple[Any, ...], named: dict[str, Any]) -> tuple[str, float]:
    """The kind of call, and its words. The lower-case methods pickle, and count as kinds of their own."""
    buffers = [*given, *(named[key] for key in ("sendbuf", "sendobj", "buf", "obj", "recvbuf") if key in named)]
    if name.islower():
        return f"pickled {name}", len(pickle.dumps(buffers[0], 5)) / _WORD_BYTES if buffers else 0.0
    from mpi4py import MPI

    modelled = _MODELLED.fullmatch(name.lower())
    kind = modelled[1] if modelled else name.lower()
    if len(buffers) > 1 and (buffers[0] is MPI.IN_PLACE or buffers[0] is None):
        return kind, _bytes(buffers[1]) / _WORD_BYTES / (ranks if kind == "allgather" else 1)
    return kind, _bytes(buffers[0]) / _WORD_BYTES if buffers else 0.0


def _bytes(buffer: Any) -> float:
    """Of an array, or of mpi4py's [array, counts, offsets, datatype] in any of its shorter forms."""
    from mpi4py import MPI

    array, *rest = buffer if isinstance(buffer, list | tuple) else [buffer]
    if array is None:
        return 0.0
    view = array if hasattr(array, "nbytes") else memoryview(array)
    counts = next((part for part in rest if not isinstance(part, MPI.Datatype | str)), None)
    if isinstance(counts, tuple) and len(counts) == 2 and hasattr(counts[0], "__len__"):
        counts = counts[0]
    if counts is None:
        return view.nbytes
    size = next((part.size for part in rest if isinstance(part, MPI.Datatype)), view.itemsize)
    return float(size * (sum(counts) if hasattr(counts, "__len__") else counts))
