"""Recording the collectives and flops of a user's own mpi4py code."""

import functools
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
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
    """A trace of a user's own method. `validate` holds it against a Description, and `replay` simulates it.

    name: the method's.
    shape: the whole data's samples, features and non-zeros.
    s, block, iterations: the run's settings.
    ranks: for each rank, its calls and words by kind, its flops, and its first calls one by one.
    kind, format: they mark the file.
    """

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
        """Writes JSON to `path`."""
        write_bytes(Path(path), msgspec.json.encode(self) + b"\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recording":
        """Reads the recording at `path`."""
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

    comm: the communicator.
    """

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self._record = RankRecord()
        self._start_stretch()

    def _start_stretch(self) -> None:
        """The local work between two calls."""
        self._flops = 0.0
        self._since = time.perf_counter()

    def count(self, flops: float) -> None:
        """Adds `flops` that this rank has just done."""
        require(flops >= 0, f"flops cannot be {flops}.")
        self._flops += float(flops)
        self._record.flops += float(flops)

    def matmul(self, left: Any, right: Any) -> Any:
        """`left` @ `right`, dense or sparse, and counted: two flops for each product of stored entries."""
        if hasattr(left, "nnz") and hasattr(right, "nnz"):
            row_lengths = np.diff(right.tocsr().indptr)
            products = row_lengths[left.tocsr().indices].sum()
        elif hasattr(right, "nnz"):
            rows = left.shape[0] if left.ndim > 1 else 1
            products = right.nnz * rows
        else:
            columns = right.shape[1] if right.ndim > 1 else 1
            products = left.size * columns
        self.count(2 * products)
        return left @ right

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.__dict__.get("_comm"), name)
        if communicates(name):
            return functools.partial(self._call, name, found)
        return found

    def _call(self, name: str, function: Callable[..., Any], *given: Any, **named: Any) -> Any:
        seconds = time.perf_counter() - self._since
        record = self._record
        kind, words = handed_words(name, self._comm.size, given, named)
        record.calls[kind] = record.calls.get(kind, 0) + 1
        record.words[kind] = record.words.get(kind, 0) + words
        record.seconds += seconds
        if len(record.first) < _KEPT_CALLS:
            record.first.append(Call(kind, words, self._flops, seconds))
        result = function(*given, **named)
        self._start_stretch()
        return result

    def recording(
        self, *, shape: Sequence[float], s: int, iterations: int, block: int = 1, name: str = "my method"
    ) -> Recording:
        """Collective. What all ranks have counted so far.

        shape: the whole data's samples and features, and its density if it is sparse.
        s: the iterations in a round.
        iterations: of the whole run.
        block: the value of the symbol b.
        name: the method's, as answers show it.
        """
        check_counts(s=s, iterations=iterations, block=block)
        size = shape_of(shape)
        ranks = self._comm.allgather(self._record)
        return Recording(name=name, shape=size, s=int(s), block=int(block), iterations=int(iterations), ranks=ranks)
