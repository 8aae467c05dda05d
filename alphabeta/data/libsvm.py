"""The LIBSVM reader. Each rank parses its own share of the file."""

import re
from pathlib import Path

import numpy as np
from scipy import sparse

from alphabeta.data.dataset import Dataset, Piece, assemble
from alphabeta.data.scan import MAX_INDEX, scan
from alphabeta.data.text import chunks
from alphabeta.errors import require
from alphabeta.parallel.world import World

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_NOT_FINITE = rf"(?i:[+-]?(nan|inf|infinity))|{_NUMBER}"  # a number is faulty only if it overflows
_LABEL_FAULTS = (
    (_NOT_FINITE, "the label {} is not a finite number. Remove the row or correct it."),
    (r"\d+(,\d+)+", "{} looks like several labels, a decimal comma or CSV. Give each row one plain label."),
    (rf"{_NUMBER}:.*", "{} is a label with a weight, or the label is missing. Start the row with its label."),
    (r".*[,;].*", "{} looks like CSV. Convert the file to LIBSVM text: label index:value ..."),
    (r".*", "the label {} is not a number. A row is: label index:value ..."),
)
_PAIR_FAULTS = (
    (rf"\d{{1,8}}:({_NOT_FINITE})", "the value in {} is not a finite number. Remove it or correct it."),
    (r"\d+:?", "the pair {} is cut off. Write index:value, and check that the file is whole."),
    (rf"\d+:{_NUMBER}", f"{{}} is out of range. Indices go up to {MAX_INDEX}; values must be finite."),
    (r"\d+:.*", "the value in {} is not a number. Write it like 0.25 or 2.5e-1."),
    (r".*", "{} is not a pair. Write index:value with a whole index of 0 or more."),
)


class _FaultError(Exception):
    def __init__(self, position: int, message: str) -> None:
        self.position, self.message = position, message


def read_libsvm(path: Path, world: World, index_base: int | None = None) -> Dataset:
    """Indices count from 1 unless the file has an index 0, or `index_base` says otherwise."""
    pieces, lines, faults, lowest = [], [], [], MAX_INDEX
    with world.together():
        for key, text in chunks(path, world.rank, world.size):
            try:
                piece = _parse(key, text)
            except _FaultError as fault:
                faults.append((key, text.count(b"\n", 0, fault.position) + 1, fault.message))
                break
            pieces.append(piece)
            lines.append((key, text.count(b"\n")))
            lowest = min(lowest, int(piece.matrix.indices.min(initial=MAX_INDEX)))
    lines, faults, lowest = world.total(lines), world.total(faults), min(world.allgather(lowest))
    with world.together():
        for key, line, message in sorted(faults):
            line += sum(count for earlier, count in lines if earlier < key)
            require(False, f"{path}, line {line}: {message}")
        require(index_base != 1 or lowest, f"{path} has an index 0, but the training data counted from 1.")
    base = min(lowest, 1) if index_base is None else index_base
    for piece in pieces:
        piece.matrix.indices -= base
    return assemble(str(path), pieces, world, index_base=base)


def _parse(key: int, text: bytes) -> Piece:
    lines, pairs = text.count(b"\n"), text.count(b":")
    labels, origins, edges = np.empty(lines), np.empty(lines, np.int64), np.zeros(lines + 1, np.int64)
    columns, values = np.empty(pairs, np.int32), np.empty(pairs)
    rows = scan(np.frombuffer(text, np.uint8), labels, origins, edges, columns, values)
    if rows < 0:
        _parse(key, text[: text.rfind(b"\n", 0, -1 - rows) + 1])  # an earlier row may repeat an index
        raise _FaultError(-1 - rows, _describe(text, -1 - rows))
    used = slice(edges[rows])
    parts = values[used], columns[used], edges[: rows + 1].astype(np.int32)
    matrix = sparse.csr_array(parts, shape=(rows, MAX_INDEX + 1))
    matrix.sort_indices()
    if not matrix.has_canonical_format:
        repeats = np.flatnonzero(np.diff(matrix.indices) == 0) + 1
        entry = repeats[~np.isin(repeats, matrix.indptr)][0]
        origin = origins[np.searchsorted(matrix.indptr, entry) - 1]
        raise _FaultError(origin, f"the index {matrix.indices[entry]} is given twice. Keep one value.")
    return Piece(key, matrix, labels[:rows])


def _describe(text: bytes, position: int) -> str:
    word = re.split(rb"[ \t\n#]", text[position : position + 60])[0].decode(errors="replace")
    is_label = not text[text.rfind(b"\n", 0, position) + 1 : position].strip()
    faults = _LABEL_FAULTS if is_label else _PAIR_FAULTS
    return next(message for form, message in faults if re.fullmatch(form, word, re.ASCII)).format(repr(word))
