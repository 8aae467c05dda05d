"""The reader of CSV, TSV and other tables. Each rank parses its own share of the file."""

import csv
import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from alphabeta.data import labels as labelling
from alphabeta.data.blocks import compact
from alphabeta.data.columns import Columns
from alphabeta.data.formats.dialect import Dialect, sniff
from alphabeta.data.formats.text import LineError, parse_chunks, refuse_first
from alphabeta.data.roles import Roles, doubts_about, roles_of
from alphabeta.data.source import Reading, Source
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World
from alphabeta.storage.files import decode

_JOIN = "\0"  # between the cells that go to NumPy
_TRUTH = re.compile(r"(?<![^\0]) *(?:(true)|false) *(?![^\0])", re.I)
# A mark that cannot be for thousands.
_DECIMAL = {
    mark: re.compile(rf"(?<![^\0])\s*[+-]?(?![1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}\s*(?:\0|$))[0-9]*[{mark}]")
    for mark in ".,"
}
_POINT, _COMMA, _CLEAR_POINT, _CLEAR_COMMA, _STRUCK_OUT = range(5)


class _Chunk(NamedTuple):
    block: Any
    codes: Ints  # each row's label, as a place in `words`
    words: list[str]
    marks: dict[int, int]  # the first line with each kind of decimal mark, and the first row that is commented out


def read_table(source: Source, head: list[str], reading: Reading, world: World) -> Columns:
    with world.together():
        dialect = sniff(source.name, head, reading)
        width = dialect.kept[1] - dialect.kept[0]
        roles = roles_of(source.name, dialect.header, width, reading, dialect.kept[0])
    parsed = parse_chunks(source, world, functools.partial(_parse, dialect, roles, reading.classes), dialect.skip)
    every = world.total([(kind, start + line) for start, chunk in parsed for kind, line in chunk.marks.items()])
    every += [(_STRUCK_OUT, at + 1) for at, line in enumerate(head[: dialect.skip]) if dialect.hides_row(line)]
    first = dict(sorted(every, reverse=True))
    _check_marks(source, dialect, first, world)
    words = [word for _, chunk in parsed for word in chunk.words]
    wordy = world.total(int(labelling.class_names(words) is not None))
    names = labelling.class_names(world.total(sorted(set(words)))) if wordy else None
    blocks = [(start, chunk.block) for start, chunk in parsed]
    labelled = roles.position is not None
    found = [labelling.encoded(chunk.words, names)[chunk.codes] for _, chunk in parsed] if labelled else None
    doubts = (*dialect.doubts, *doubts_about(source.name, roles, reading), *_doubts(source.name, dialect, first))
    left_out = ", ".join(repr(heading) if heading else str(at + dialect.kept[0] + 1) for at, heading in roles.dropped)
    notes = (
        *dialect.notes,
        *["decimal commas"] * (_COMMA in first),
        *[f"without column(s) {left_out}"] * bool(left_out),
    )
    return Columns("table", blocks, roles.width - labelled, found, names, roles, notes, doubts)


def _parse(dialect: Dialect, roles: Roles, classes: bool, text: bytes) -> _Chunk:
    rows, lines, codes, marks, (start, stop) = list[str](), list[int](), list[int](), dict[int, int](), dialect.kept
    position, dropped = roles.position, [at for at, _ in reversed(roles.dropped)]
    words: dict[str, int] = {}
    names = [repr(name) for name in dialect.header] or [str(number + 1) for number in range(stop - start)]
    for at in (*dropped, *([] if position is None else [position])):
        del names[at]
    try:
        for number, line in enumerate(decode(text).split("\n")):
            if (cells := _checked_cells(dialect, line, number)) is None:
                if dialect.hides_row(line):
                    marks.setdefault(_STRUCK_OUT, number)
                continue
            cells = cells[start:stop]
            for at in dropped:
                del cells[at]
            if position is not None:
                word = _label(cells.pop(position).strip(), number, marks)
                if word not in words and (fault := labelling.label_fault(word, classes)):
                    raise LineError(number, fault)
                codes.append(words.setdefault(word, len(words)))
            rows.append(_with_points(_JOIN.join(cells), number, marks))
            lines.append(number)
    finally:  # an earlier row's fault comes first
        values = numbers(rows, lines, len(names), functools.partial(_cell_fault, names))
    return _Chunk(compact(values), np.array(codes, int), list(words), marks)


def _checked_cells(dialect: Dialect, line: str, number: int) -> list[str] | None:
    if _JOIN in line:
        raise LineError(number, "it holds a zero byte. Check that the file is whole, and is text.")
    try:
        cells = dialect.cells(line)
    except csv.Error:
        raise LineError(number, "a quote is not closed where its cell ends. Keep each row on one line.") from None
    if cells is not None and (
        not dialect.kept[1] <= len(cells) <= dialect.width or "".join(cells[dialect.kept[1] :]).strip()
    ):
        raise LineError(
            number, f"the row has {len(cells)} cells, and the others {dialect.kept[1]}. Complete or remove it."
        )
    return cells


def _label(cell: str, number: int, marks: dict[int, int]) -> str:
    return _with_points(cell, number, marks) if labelling.as_number(cell.replace(",", ".")) is not None else cell


def _with_points(cells: str, number: int, marks: dict[int, int]) -> str:
    for mark, seen, clear in ((".", _POINT, _CLEAR_POINT), (",", _COMMA, _CLEAR_COMMA)):
        if clear not in marks and mark in cells:
            marks.setdefault(seen, number)
            if _DECIMAL[mark].search(cells):
                marks[clear] = number
    return cells.replace(",", ".")


def numbers(rows: list[str], lines: list[int], width: int, describe: Callable[[int, str], str]) -> Floats:
    """Rows of `width` joined cells. NumPy parses them; only after a fault are they looked at one by one."""
    if not rows or not width:
        return np.empty((len(rows), width))
    for attempt in (rows, (_TRUTH.sub(lambda found: "1" if found[1] else "0", row) for row in rows)):
        try:
            values = np.loadtxt((row or "-" for row in attempt), delimiter=_JOIN, comments=None, ndmin=2)
        except ValueError:
            continue
        if values.shape == (len(rows), width) and np.isfinite(values).all():
            return values
    for row, line in zip(rows, lines, strict=True):
        for column, cell in enumerate(_TRUTH.sub("0", row).split(_JOIN)):
            value = labelling.as_number(cell.strip())
            if value is None or not math.isfinite(value):
                raise LineError(line, describe(column, cell.strip()[:40]))
    raise LineError(lines[0], "a row from here on cannot be read as numbers. Save the file again.")


def _cell_fault(names: list[str], column: int, cell: str) -> str:
    place = f"column {names[column]}"
    if not cell:
        return f"the cell in {place} is empty. Fill it in, with 0 if that is meant, or remove the row."
    if labelling.is_missing(cell) or labelling.as_number(cell) is not None:
        return f"{cell!r} in {place} is not a finite number. Correct it, or remove the row."
    if re.fullmatch(r"[-+]?\d{1,3}([.' ]\d{3})+(\.\d*)?", cell):
        return f"the cell in {place} is not a plain number. Write it like 1234.5, without marks for thousands."
    remedy = (
        f"If that column holds the labels, add --label {names[column]}; else encode it, or add --drop {names[column]}."
    )
    return f"{cell!r} in {place} is not a number. {remedy}"


def _check_marks(source: Source, dialect: Dialect, first: dict[int, int], world: World) -> None:
    """One of two marks may be for thousands, and so may a comma before 3 digits."""
    remedy = "Save the numbers without marks for thousands, and with decimal points."
    if _COMMA in first and _POINT in first:
        lines = sorted((first[_COMMA], first[_POINT]))
        refuse_first(
            source, world, [(lines[1], f"numbers have both commas and points, here and on line {lines[0]}. {remedy}")]
        )
    if _COMMA in first and _CLEAR_COMMA not in first and dialect.delimiter != ";":
        refuse_first(
            source, world, [(first[_COMMA], f"a comma before three digits may mark decimals or thousands. {remedy}")]
        )


def _doubts(name: str, dialect: Dialect, first: dict[int, int]) -> Iterator[str]:
    if _POINT in first and _CLEAR_POINT not in first and dialect.delimiter == ";":
        yield (
            f"every point in {name} stands before three digits, as on line {first[_POINT]}, and was read as a decimal "
            "point. If they mark thousands, save the numbers without them."
        )
    if _STRUCK_OUT in first:
        yield (
            f"rows of {name} that start with #, such as line {first[_STRUCK_OUT]}, were left out as comments. "
            "If they are samples, remove the # or quote the cell."
        )
