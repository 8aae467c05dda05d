"""How a table is written, from its first lines: the delimiter, the header, and where the rows begin."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from alphabeta.data.labels import NUMBER, USUAL_NAMES, is_missing
from alphabeta.data.source import Reading
from alphabeta.errors import InputError, require

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_NUMERIC = re.compile(rf"{NUMBER}|true|false", re.I)
_TRAILING_COMMENT = re.compile(r"[ \t]+#([ \t].*)?$")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
_START_OF_NUMBER = re.compile(r"[-+]?([.,]?|[\d.,]+e[-+]?)", re.I)
_QUOTED = re.compile(r'"[^"]*"')


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    width: int = 0  # cells in a row
    skip: int = 0  # lines above the first row
    header: tuple[str, ...] = ()  # of the columns in `kept`
    kept: tuple[int, int] = (0, 0)  # leaves out row names, and what follows a last delimiter
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    starts: frozenset[str] = frozenset()  # the first cells of some rows

    def cells(self, line: str) -> list[str] | None:
        """None for a line that is blank or a comment. Raises csv.Error if its quotes are broken."""
        if not line.strip(f' \t"{self.delimiter}'):
            return None
        if "#" in line:
            bare = line.lstrip()
            if bare[0] == "#" and self._is_comment(bare):
                return None
            line = line if '"' in line or bare[0] == "#" else _TRAILING_COMMENT.sub("", line)
        return self._split(line)

    def hides_row(self, line: str) -> bool:
        """Whether a line that was left out may be a row whose first cell starts with #."""
        cells = self.loosely(line) if re.match(r"\s*#+[^#\s]", line) else []
        return len(cells) == self.width and 2 * sum(map(_is_number, cells)) >= len(cells)

    def _is_comment(self, bare: str) -> bool:
        """Else it is a row that starts with something like #N/A, or with a class's name."""
        cells = self._split(bare.replace('"', ""))
        first = cells[0].lstrip("#").strip()
        is_row_struck_out = first in self.starts or bool(_NUMERIC.fullmatch(first.replace(",", ".")))
        return not bare[1:2].strip() or len(cells) != self.width or is_row_struck_out

    def _split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if self.delimiter == " " else self.delimiter)
        line = line.replace("\t", " ").strip() if self.delimiter == " " else line
        if self.delimiter != " ":  # the csv module allows no space after a closing quote
            line = re.sub(rf'" +(?={re.escape(self.delimiter)}|$)', '"', line)
        return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True, strict=True))

    def loosely(self, line: str) -> list[str]:
        """For the lines above the rows, where a header may be written as a comment."""
        line = line.lstrip("# ") if line.lstrip().startswith("#") else line
        try:
            return [cell.strip() for cell in self._split(line)]
        except csv.Error:
            return [cell.strip() for cell in self._split(line.replace('"', ""))]


def _is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.replace(",", "."))) or (bool(cell) and is_missing(cell))


def _is_garbled(cell: str) -> bool:
    return 2 * sum(map(str.isdigit, cell)) > len(cell) - cell.count(".") and not (
        cell[0].isalpha() or _DATE.match(cell)
    )


def _delimiter(lines: list[str]) -> str:
    """The first that most of the later lines have. A comma comes late, since it may be a decimal mark."""
    plain = [_QUOTED.sub("q", _TRAILING_COMMENT.sub("", line)).strip() for line in lines if line.strip()]
    plain = [line for line in plain if not line.startswith("#")]
    sample = plain[len(plain) // 2 * (len(plain) > 3) :]
    found = next((mark for mark in DELIMITERS if 2 * sum(mark in line for line in sample) >= max(len(sample), 1)), " ")
    if found == "\t" and all(re.search(r"[,;]\t", line) for line in sample):  # the tabs only align the columns
        return ";" if ";\t" in sample[-1] else ","
    return found


def sniff(name: str, lines: list[str], reading: Reading) -> Dialect:
    plain = Dialect(_delimiter(lines))
    rows = {at: plain.loosely(line) for at, line in enumerate(lines) if _has_cells(plain, line)}
    require(rows, f"{name} has no rows of data.")
    later = list(rows.values())[len(rows) // 2 :]
    width = Counter(map(len, reversed(later))).most_common(1)[0][0]
    later = [cells for cells in later if len(cells) == width]
    wordy = {at for at in range(width) if 2 * sum(not _is_number(cells[at]) for cells in later) > len(later)}
    names = {
        *USUAL_NAMES,
        (reading.label or "y").casefold(),
        reading.like.label_name.casefold() if reading.like else "y",
    }
    names = {one for one in names if one and not _is_number(one)}
    first, doubts = _first_row(name, rows, width, wordy, names, later), []
    if reading.header or _counts_columns(rows[first], later):
        heading = first if not reading.header else next(at for at, cells in rows.items() if len(cells) == width)
        require(max(rows) > heading, f"{name} has no rows below its header.")
        first = next(at for at in rows if at > heading) if first <= heading else first
    elif first == min(rows) and _may_be_header(rows[first], list(rows.values())[1:], wordy):
        doubts = [f"line {first + 1} of {name} was read as a sample. If it is a header, add --header."]
    above = [(at, plain.loosely(line)) for at, line in enumerate(lines[:first]) if line.strip("# \t")]
    header = _header(name, above, set(rows), width, names)
    starts = frozenset(cells[0] for at, cells in rows.items() if not lines[at].lstrip().startswith("#"))
    return _trimmed(name, replace(plain, width=width, skip=first, doubts=tuple(doubts), starts=starts), header, later)


def _first_row(
    name: str, rows: dict[int, list[str]], width: int, wordy: set[int], names: set[str], later: list[list[str]]
) -> int:
    """Of the lines with cells. A faulty one must not pass for a title or for units."""
    classes = {cell for cells in later for cell in cells}
    first = next((at for at, cells in rows.items() if _is_row(cells, width, wordy, names, classes)), None)
    if first is None:
        advice = "Only the labels may be words." if len(rows) > 1 else "Is the file whole?"
        raise InputError(
            f"{name} has no rows of numbers near its start, and lines that start with # are comments. {advice}"
        )
    headings = (at for at, cells in rows.items() if len(cells) == width and names & set(map(str.casefold, cells)))
    heading, words = next(headings, first), {cells[at] for cells in later for at in wordy} - {""}
    for at, cells in rows.items():
        has_class = any(cells[column] in words for column in wordy if column < len(cells)) and at != heading
        has_digits = at > heading and any(re.match(r"[-+.]?\d", cell) for cell in cells)
        if at == first or has_class or has_digits:
            return at
    return first


def _may_be_header(cells: list[str], others: list[list[str]], wordy: set[int]) -> bool:
    """Whether it counts up in even steps, as years and wavelengths do, or has a word of its own among numbers."""
    numbers = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,9}", cell)]
    steps = {after - before for before, after in pairwise(numbers)}
    counts = len(numbers) == len(cells) - len(wordy) and len(steps) == 1 and min(steps) > 0
    lonely = any(at < len(cells) and all(cells[at] not in row for row in others) for at in wordy)
    return len(others) > 3 and cells not in others and (counts or (lonely and len(numbers) == len(cells) - 1))


def _has_cells(plain: Dialect, line: str) -> bool:
    bare = line.strip()
    comment = bare.startswith("#") and not (is_missing(plain.loosely(f"x{bare}")[0][1:]))
    return bool(line.strip(f' \t"{plain.delimiter}')) and not comment


def _is_row(cells: list[str], width: int, wordy: set[int], names: set[str], classes: set[str]) -> bool:
    """A faulty first row must not pass for a header or a title, so whatever is mostly numbers is a row."""
    if any(cell.casefold() in names and cell not in classes for cell in cells):
        numbers = [cell for cell in cells if _is_number(cell)]
        if not (wordy and "y" in map(str.casefold, cells) and len(numbers) == len(cells) - 1):  # y may be a class
            return False
    if len(cells) == 1 < width and cells[0] and _START_OF_NUMBER.fullmatch(cells[0]):
        return True
    kinds = [
        _is_number(cell) or _is_garbled(cell)
        for at, cell in enumerate(cells)
        if cell and (at not in wordy or _is_number(cell))
    ]
    full = len(cells) == width and all(cells)
    return any(kinds) and (2 * sum(kinds) >= len(kinds) if full else 2 * sum(kinds) > len(kinds))


def _counts_columns(cells: list[str], later: list[list[str]]) -> bool:
    """Whether it is the header 0, 1, 2, ... that pandas gives unnamed columns, above rows that are unlike it."""
    numbers = cells[not cells[0] :]
    fractions = all(re.search(r"\d[.,]\d", " ".join(row)) for row in later)
    return (
        len(numbers) > 2
        and numbers == list(map(str, range(len(numbers))))
        and (fractions or not cells[0])
        and cells not in later
    )


def _header(
    name: str, above: list[tuple[int, list[str]]], uncommented: set[int], width: int, names: set[str]
) -> list[str]:
    """The line that names a label, else the last full one: there may be titles above it, and units below."""
    naming = [(at, cells) for at, cells in above if len(cells) > 1 and names & set(map(str.casefold, cells))]
    full = [(at, cells) for at, cells in above if at in uncommented and all(cells[1:-1]) and sum(map(bool, cells)) > 1]
    for _, cells in (*reversed(naming), *reversed(full)):
        if len(cells) in (width, width - 1):
            return cells
    for at, cells in naming:
        ragged = f"the header has {len(cells)} cells, and the rows have {width}. Give them the same number."
        require(at not in uncommented or at != above[-1][0], f"{name}, line {at + 1}: {ragged}")
    return []


def _trimmed(name: str, dialect: Dialect, header: list[str], later: list[list[str]]) -> Dialect:
    start, stop, notes = 0, dialect.width, [f"{DELIMITERS[dialect.delimiter]} between cells"]
    while stop > 1 and not any(cells[stop - 1] for cells in later) and not "".join(header[stop - 1 : stop]):
        stop -= 1
    firsts = [cells[0] for cells in later]
    unique = len(set(firsts)) == len(firsts) and not any(re.search(r"\d[.,]\d", cell) for cell in firsts)
    if len(header) == stop - 1 and header:  # R leaves the row names' cell out of the header
        ragged = f"the header has {len(header)} cells, and the rows have {stop}. Give them the same number."
        require(unique or dialect.delimiter == " ", f"{name}, above line {dialect.skip + 1}: {ragged}")
        header = ["", *header] if unique else []
    if header and header[0] in ("", "Unnamed: 0") and (unique or all(map(str.isdecimal, firsts))) and stop > 2:
        start = 1
        notes.append("row names in the first column, left out")
    notes.append(
        "a header" if header else "no header" + f", {dialect.skip} line(s) above the rows" * bool(dialect.skip)
    )
    return replace(dialect, header=tuple(header[start:stop]), kept=(start, stop), notes=tuple(notes))
