"""The Matrix Market reader. SciPy's cannot read a rank's share, and adds up an entry that is given twice."""

import functools
import re
from typing import NamedTuple

import numpy as np

from alphabeta.data.capacity import most_indices
from alphabeta.data.columns import Columns
from alphabeta.data.formats.entries import Entries, joined, own_rows
from alphabeta.data.formats.table import numbers
from alphabeta.data.formats.text import LineError, parse_chunks
from alphabeta.data.source import Source
from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World
from alphabeta.storage.files import decode

BANNER = "%%matrixmarket"
_EXAMPLE = "'%%MatrixMarket matrix coordinate real general'"
_MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}


class _Header(NamedTuple):
    listed: bool  # each entry comes with its row and column
    cells: int  # on a line
    mirror: int  # the factor of an entry's mirror image
    shape: tuple[int, int]
    entries: int
    lines: int


def read_market(source: Source, head: list[str], world: World) -> Columns:
    most = most_indices(world)
    with world.together():
        header = _header(source.name, head, most)
    parsed = parse_chunks(source, world, functools.partial(_parse, header), header.lines)
    counts = sorted(world.total([(first, len(lines)) for first, (_, lines) in parsed]))
    starts = dict(zip(dict(counts), np.cumsum([0, *dict(counts).values()]).tolist(), strict=False))
    with world.together():
        found = sum(count for _, count in counts)
        promised = f"{source.name}, line {header.lines}: it promises {header.entries:,} entries, and has {found:,}."
        require(found == header.entries, f"{promised} Check that the file is whole.")
    entries = joined([_entries(header, values, first + lines, starts[first]) for first, (values, lines) in parsed])
    del parsed
    if header.mirror:
        rows, columns, values, places = entries.only(entries.rows != entries.columns)
        entries = joined([entries, Entries(columns, rows, header.mirror * values, places)])
    block = own_rows(entries, header.shape, world, lambda line: f"{source.name}, line {line}")
    return Columns("Matrix Market", [block], header.shape[1])


def _header(name: str, head: list[str], most: int) -> _Header:
    start, banner = next((at, line.lower().split()) for at, line in enumerate(head) if line.strip())
    kinds = (
        ("matrix",),
        ("coordinate", "array"),
        ("real", "double", "integer", "unsigned-integer", "pattern"),
        _MIRRORS,
    )
    usable = len(banner) == 5 and all(word in able for word, able in zip(banner[1:], kinds, strict=True))
    usable = usable and banner[0] == BANNER and banner[2:4] != ["array", "pattern"]
    require(usable, f"{name}, line {start + 1}: only real matrices are read, under a line like {_EXAMPLE}.")
    listed, mirror = banner[2] == "coordinate", _MIRRORS[banner[4]]
    at, words = next(((at, words) for at, line in enumerate(head) if (words := _words(line))), (len(head) - 1, []))
    place, form = f"{name}, line {at + 1}", "ROWS COLUMNS ENTRIES" if listed else "ROWS COLUMNS"
    require(
        len(words) == 2 + listed and all(re.fullmatch("[0-9]{1,30}", word) for word in words),
        f"{place}: write the size as {form}.",
    )
    rows, columns, *count = map(int, words)
    require(
        max(rows, columns) <= most, f"{place}: {rows:,} by {columns:,} is absurd. There is memory for {most:,} of each."
    )
    require(rows and columns, f"{name} has no rows of data.")
    require(not mirror or rows == columns, f"{place}: a {banner[4]} matrix must be square.")
    entries = count[0] if listed else rows * (rows + mirror) // 2 if mirror else rows * columns
    return _Header(listed, 2 * listed + (banner[3] != "pattern"), mirror, (rows, columns), entries, at + 1)


def _words(line: str) -> list[str]:
    return line.partition("%")[0].split()


def _parse(header: _Header, text: bytes) -> tuple[Floats, Ints]:
    rows, lines = list[str](), list[int]()
    try:
        for number, line in enumerate(decode(text).split("\n")):
            if words := _words(line):
                if len(words) != header.cells or "\0" in line:
                    raise LineError(number, f"an entry is {header.cells} number(s). Check that the file is whole.")
                rows.append("\0".join(words))
                lines.append(number)
    finally:  # an earlier line's fault comes first
        values = numbers(rows, lines, header.cells, lambda _, cell: f"{cell!r} is not a finite number. Correct it.")
    if header.listed:
        places = values[:, :2]
        for at in np.flatnonzero(((places < 1) | (places > header.shape) | (places % 1 != 0)).any(axis=1)):
            size = "{:,} by {:,}".format(*header.shape)
            raise LineError(lines[at], f"the row or column is not one of a {size} matrix. They count from 1.")
    return values, np.array(lines, int)


def _entries(header: _Header, cells: Floats, lines: Ints, start: int) -> Entries:
    values = cells[:, -1].copy() if header.cells != 2 else np.ones(len(cells))
    if header.listed:
        return Entries(cells[:, 0].astype(int) - 1, cells[:, 1].astype(int) - 1, values, lines)
    numbered, (height, width) = start + np.arange(len(values)), header.shape
    tops = np.arange(width) + (header.mirror < 0) if header.mirror else np.zeros(width, int)  # columns come in turn
    starts = np.cumsum([0, *(height - tops)])
    columns = np.searchsorted(starts, numbered, side="right") - 1
    return Entries(numbered - starts[columns] + tops[columns], columns, values, lines).only(values != 0)
