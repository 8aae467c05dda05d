"""The Matrix Market reader. SciPy's cannot read a rank's share, and adds up an entry that is given twice."""

import functools
import re
from typing import NamedTuple

import numpy as np

from alphabeta.data.blocks import running_starts
from alphabeta.data.capacity import most_indices
from alphabeta.data.columns import Columns
from alphabeta.data.formats.entries import Entries, joined, own_rows
from alphabeta.data.formats.text import JOIN, LineError, numbers, parse_chunks
from alphabeta.data.source import Source
from alphabeta.errors import InputError, require
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World
from alphabeta.storage.files import decode

_EXAMPLE = "'%%MatrixMarket matrix coordinate real general'"
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")
_MIRRORS = {"general": 0, "symmetric": 1, "skew-symmetric": -1}


class _Header(NamedTuple):
    listed: bool  # each entry comes with its row and column
    pattern: bool  # the entries have no values, and stand for ones
    mirror: int  # the factor of an entry's mirror image
    shape: tuple[int, int]
    entries: int
    lines: int

    @property
    def cells(self) -> int:
        """On an entry's line."""
        if not self.listed:
            return 1
        return 2 if self.pattern else 3


def read_market(source: Source, head: list[str], world: World) -> Columns:
    """Collective. `head` has the file's first lines."""
    most = most_indices(world)
    with world.together():
        header = _header(source.name, head, most)
    entries = _own_entries(source, header, world)
    if header.mirror:
        rows, columns, values, places = entries.only(entries.rows != entries.columns)
        entries = joined([entries, Entries(columns, rows, header.mirror * values, places)])
    block = own_rows(entries, header.shape, world, lambda line: f"{source.name}, line {line}")
    return Columns("Matrix Market", [block], header.shape[1])


def _header(name: str, head: list[str], most: int) -> _Header:
    layout, field, symmetry = _banner(name, head)
    listed = layout == "coordinate"
    mirror = _MIRRORS[symmetry]

    line, words = _size_line(head)
    place = f"{name}, line {line}"
    form = "ROWS COLUMNS ENTRIES" if listed else "ROWS COLUMNS"
    are_counts = all(re.fullmatch("[0-9]{1,30}", word) for word in words)
    require(are_counts and len(words) == len(form.split()), f"{place}: write the size as {form}.")
    rows = int(words[0])
    columns = int(words[1])
    if max(rows, columns) > most:
        raise InputError(f"{place}: {rows:,} by {columns:,} is absurd. There is memory for {most:,} of each.")
    require(rows and columns, f"{name} has no rows of data.")
    require(not mirror or rows == columns, f"{place}: a {symmetry} matrix must be square.")

    if listed:
        entries = int(words[2])
    elif mirror:  # the lower triangle, without the diagonal if it is skew
        entries = rows * (rows + mirror) // 2
    else:
        entries = rows * columns
    return _Header(listed, field == "pattern", mirror, (rows, columns), entries, line)


def _banner(name: str, head: list[str]) -> list[str]:
    """The layout, the field and the symmetry."""
    at = next(at for at, line in enumerate(head) if line.strip())
    words = head[at].lower().split()
    if len(words) == 5 and words[:2] == ["%%matrixmarket", "matrix"]:
        layout, field, symmetry = words[2:]
        is_known = layout in ("coordinate", "array") and field in _FIELDS and symmetry in _MIRRORS
        if is_known and (layout, field) != ("array", "pattern"):
            return words[2:]
    raise InputError(f"{name}, line {at + 1}: only real matrices are read, under a line like {_EXAMPLE}.")


def _size_line(head: list[str]) -> tuple[int, list[str]]:
    """The number and the words of the first line that is no comment."""
    for number, line in enumerate(head, start=1):
        if words := _words(line):
            return number, words
    return len(head), []


def _words(line: str) -> list[str]:
    return line.partition("%")[0].split()


def _own_entries(source: Source, header: _Header, world: World) -> Entries:
    """Collective. Those in this rank's share of the file."""
    parsed = parse_chunks(source, world, functools.partial(_parse, header), header.lines)
    counts = world.total([(first, len(lines)) for first, (_, lines) in parsed])
    found = sum(count for _, count in counts)
    with world.together():
        promised = f"{source.name}, line {header.lines}: it promises {header.entries:,} entries, and has {found:,}."
        require(found == header.entries, f"{promised} Check that the file is whole.")
    starts = running_starts(counts)
    return joined([_entries(header, cells, first + lines, starts[first]) for first, (cells, lines) in parsed])


def _parse(header: _Header, text: bytes) -> tuple[Floats, Ints]:
    """The numbers of each entry in a chunk, and its line there."""
    rows: list[str] = []
    lines: list[int] = []
    width = header.cells
    try:
        for number, line in enumerate(decode(text).split("\n")):
            if words := _words(line):
                if len(words) != width or JOIN in line:
                    raise LineError(number, f"an entry is {width} number(s). Check that the file is whole.")
                rows.append(JOIN.join(words))
                lines.append(number)
    finally:  # an earlier line's fault comes first
        cells = numbers(rows, lines, width, lambda _, cell: f"{cell!r} is not a finite number. Correct it.")
    if header.listed:
        _check_indices(header, cells[:, :2], lines)
    return cells, np.array(lines, int)


def _check_indices(header: _Header, indices: Floats, lines: list[int]) -> None:
    is_outside = (indices < 1) | (indices > header.shape)
    is_fraction = indices % 1 != 0
    faulty = np.flatnonzero((is_outside | is_fraction).any(axis=1))
    if len(faulty):
        size = "{:,} by {:,}".format(*header.shape)
        raise LineError(lines[faulty[0]], f"the row or column is not one of a {size} matrix. They count from 1.")


def _entries(header: _Header, cells: Floats, lines: Ints, start: int) -> Entries:
    """`start` is the number of the first among all the file's entries."""
    values = np.ones(len(cells)) if header.pattern else cells[:, -1].copy()
    if header.listed:
        rows = cells[:, 0].astype(int) - 1
        columns = cells[:, 1].astype(int) - 1
        return Entries(rows, columns, values, lines)
    # An array gives its columns in turn, each from its top row down.
    tops = _top_rows(header)
    column_starts = np.cumsum([0, *(header.shape[0] - tops)])
    numbered = start + np.arange(len(values))
    columns = np.searchsorted(column_starts, numbered, side="right") - 1
    rows = numbered - column_starts[columns] + tops[columns]
    return Entries(rows, columns, values, lines).only(values != 0)


def _top_rows(header: _Header) -> Ints:
    """The first row that an array gives of each column."""
    width = header.shape[1]
    if not header.mirror:
        return np.zeros(width, int)
    diagonal = np.arange(width)
    return diagonal if header.mirror > 0 else diagonal + 1
