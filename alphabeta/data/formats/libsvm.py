"""The LIBSVM reader. Each rank parses its own share of the file."""

import functools
import re
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from alphabeta.data.capacity import MAX_INDEX, most_indices
from alphabeta.data.dataset import Dataset, Piece, assemble
from alphabeta.data.formats.libsvm_scanner import scan
from alphabeta.data.formats.text import LineError, parse_chunks
from alphabeta.data.labels import NUMBER
from alphabeta.data.source import Origin, Reading, Source
from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats
from alphabeta.parallel.world import World

_NOT_FINITE = rf"(?i:[+-]?(nan|inf|infinity))|{NUMBER}"  # a number is faulty only if it overflows
_LABEL_FAULTS = (
    (_NOT_FINITE, "the label {} is not a finite number. Remove the row or correct it."),
    (r"\d+(,\d+)+", "{} looks like several labels, or a decimal comma. Give each row one plain label."),
    (rf"{NUMBER}:.*", "{} is a label with a weight, or the label is missing. Start the row with its label."),
    (r".*", "the label {} is not a number. A row is: label index:value ..."),
)
_PAIR_FAULTS = (
    (rf"\d+:({_NOT_FINITE})", "the value in {} is not a finite number. Remove it or correct it."),
    (r"\d+:?", "the pair {} is cut off. Write index:value, and check that the file is whole."),
    (r"\d+:.*", "the value in {} is not a number. Write it like 0.25 or 2.5e-1."),
    (r".*", "{} is not a pair. Write index:value with a whole index of 0 or more."),
)


def read_libsvm(source: Source, world: World, reading: Reading) -> Dataset:
    """Indices count from 1 unless the file has an index 0, or the user or the training data says otherwise."""
    parsed = parse_chunks(source, world, functools.partial(_parse, most_indices(world)))
    pieces = [Piece(first, *rows) for first, rows in parsed]
    lowest = min(world.total([1, *(int(piece.matrix.indices.min(initial=1)) for piece in pieces)]))
    like = reading.like
    known = like.index_base if like and reading.index_base is None else reading.index_base
    with world.together():
        trained = "the training data counted from 1. If it counts from 0 too, train again with --index-base 0"
        cause = "--index-base 1 counts from 1. Leave that out" if reading.index_base else trained
        require(known != 1 or lowest, f"{source.name} has an index 0, but {cause}.")
    base = lowest if known is None else known
    for piece in pieces:
        piece.matrix.indices -= base
    data = assemble(source.name, pieces, world)
    # A model of a table cannot tell the base, and indices from 0 need not include a 0.
    unsure = like and known is None and base and data.shape.features < reading.features
    doubt = f"{source.name}'s indices were taken to count from 1. If they count from 0, add --index-base 0."
    return replace(data, origin=Origin("LIBSVM", base, doubts=(doubt,) if unsure else ()))


def _parse(most: int, text: bytes) -> tuple[Any, Floats]:
    letters = np.frombuffer(text, np.uint8)
    lines, pairs = (np.count_nonzero(letters == mark) for mark in b"\n:")
    labels, origins, edges = np.empty(lines), np.empty(lines, np.int64), np.zeros(lines + 1, np.int64)
    columns, values = np.empty(pairs, np.int32), np.empty(pairs)
    rows = scan(letters, labels, origins, edges, columns, values, most)
    if rows < 0:
        _parse(most, text[: text.rfind(b"\n", 0, -1 - rows) + 1])  # an earlier row may repeat an index
        raise LineError(text.count(b"\n", 0, -1 - rows), _describe(text, -1 - rows, most))
    used = slice(edges[rows])
    parts = values[used], columns[used], edges[: rows + 1].astype(np.int32)
    matrix = sparse.csr_array(parts, shape=(rows, MAX_INDEX + 1))
    if not matrix.has_canonical_format:
        matrix.sort_indices()
        repeats = np.flatnonzero(np.diff(matrix.indices) == 0) + 1
        for entry in repeats[~np.isin(repeats, matrix.indptr)][:1]:
            line = text.count(b"\n", 0, origins[np.searchsorted(matrix.indptr, entry) - 1])
            raise LineError(line, f"the index {matrix.indices[entry]} is given twice. Keep one value.")
        matrix.has_canonical_format = True
    return matrix, labels[:rows].copy()


def _describe(text: bytes, position: int, most: int) -> str:
    word = re.split(rb"[ \t\n#]", text[position : position + 60])[0].decode(errors="replace")
    is_label = not text[text.rfind(b"\n", 0, position) + 1 : position].strip()
    faults = _LABEL_FAULTS if is_label else _PAIR_FAULTS
    index = re.match(r"([0-9]+):", word)
    if not is_label and index and int(index[1]) > most:
        cause = "the limit" if most == MAX_INDEX else "what there is memory for"
        return f"the index in {word!r} is out of range. Indices go up to {most:,}, {cause}. Correct or renumber it."
    return next(message for form, message in faults if re.fullmatch(form, word, re.ASCII | re.DOTALL)).format(
        repr(word)
    )
