"""Recording the collectives and flops of a user's own mpi4py code."""

import functools
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from alphabeta.errors import InputError, require
from alphabeta.parallel.calls import communicates, handed_words
from alphabeta.spec.job import Shape, shape_of
from alphabeta.spec.options import check_counts
from alphabeta.storage.files import check_version, read_text, write_bytes

FORMAT = 1
_KEPT_CALLS = 2048

Amount = Annotated[float, Meta(ge=0)]
Positive = Annotated[int, Meta(ge=1)]


class Call(Struct, array_like=True):
    kind: str
    words: Amount
    flops: Amount  # since the call before
    seconds: Amount  # likewise


class RankRecord(Struct):
    calls: dict[str, int] = {}
    words: dict[str, Amount] = {}
    flops: Amount = 0.0
    seconds: Amount = 0.0  # outside the calls
    first: list[Call] = []


class Recording(Struct, kw_only=True, forbid_unknown_fields=True):
    """A trace of a user's own method. `validate` holds it against a Description, and `replay` simulates it."""

    kind: str = "recording"
    format: int = FORMAT
    name: str
    shape: Shape
    s: Positive
    block: Positive
    iterations: Positive
    ranks: Annotated[list[RankRecord], Meta(min_length=1)]

    def __repr__(self) -> str:
        calls = ", ".join(f"{count:,} {kind}" for kind, count in self.ranks[0].calls.items()) or "no calls"
        run = f"{self.iterations:,} iterations at s = {self.s} on {len(self.ranks)} rank(s)"
        return f"<Recording of {self.name}: {run}; {calls}>"

    def save(self, path: str | os.PathLike[str]) -> None:
        write_bytes(Path(path), msgspec.json.encode(self) + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recording":
        try:
            table = msgspec.json.decode(read_text(Path(path)))
            require(isinstance(table, dict) and table.get("kind") == "recording", f"{path} is not a Recording.")
            check_version(os.fspath(path), "Recording", table.get("format"), FORMAT)
            return msgspec.convert(table, cls)
        except msgspec.MsgspecError as error:
            raise InputError(f"{path} is not a Recording, or is damaged: {error}.") from None


class Recorder:
    """Stands in for an mpi4py communicator, and counts every call through it that communicates.

    Do set-up and stopping tests on the communicator itself, so that only the rounds are counted.
    """

    def __init__(self, comm: Any) -> None:
        self._comm, self._record = comm, RankRecord()
        self._flops, self._since = 0.0, time.perf_counter()

    def count(self, flops: float) -> None:
        """Adds flops that this rank has just done."""
        require(flops >= 0, f"flops cannot be {flops}.")
        self._flops += float(flops)
        self._record.flops += float(flops)

    def matmul(self, left: Any, right: Any) -> Any:
        """left @ right, counted from the operands: two flops for each product of stored entries."""
        if hasattr(left, "nnz") and hasattr(right, "nnz"):
            edges, columns = right.tocsr().indptr, left.tocsr().indices
            self.count(2 * (edges[columns + 1] - edges[columns]).sum())
        elif hasattr(right, "nnz"):
            self.count(2 * right.nnz * (left.shape[0] if left.ndim > 1 else 1))
        else:
            self.count(2 * left.size * (right.shape[1] if right.ndim > 1 else 1))
        return left @ right

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.__dict__.get("_comm"), name)
        return functools.partial(self._call, name, found) if communicates(name) else found

    def _call(self, name: str, function: Callable[..., Any], *given: Any, **named: Any) -> Any:
        record, seconds = self._record, time.perf_counter() - self._since
        kind, words = handed_words(name, self._comm.size, given, named)
        record.calls[kind], record.words[kind] = record.calls.get(kind, 0) + 1, record.words.get(kind, 0) + words
        record.seconds += seconds
        if len(record.first) < _KEPT_CALLS:
            record.first.append(Call(kind, words, self._flops, seconds))
        result = function(*given, **named)
        self._flops, self._since = 0.0, time.perf_counter()
        return result

    def recording(
        self, *, shape: Sequence[float], s: int, iterations: int, block: int = 1, name: str = "my method"
    ) -> Recording:
        """Collective. What all ranks have counted, for a run with these settings on data of this (whole) shape."""
        check_counts(s=s, iterations=iterations, block=block)
        size, ranks = shape_of(shape), self._comm.allgather(self._record)
        return Recording(name=name, shape=size, s=int(s), block=int(block), iterations=int(iterations), ranks=ranks)
