"""How a table is written, and how one of its lines is split into cells."""

import csv
import re
from dataclasses import dataclass

from alphabeta.data.labels import NUMBER, is_missing

TRAILING_COMMENT = re.compile(r"[ \t]+#([ \t].*)?$")
_NUMERIC = re.compile(rf"{NUMBER}|true|false", re.I)
_TIGHT_HASH = re.compile(r"\s*#+[^#\s]")  # a comment would have a space after its #


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    width: int = 0  # cells in a row
    skip: int = 0  # lines above the first row
    start: int = 0  # the first column that is kept: 1 leaves out row names
    stop: int = 0  # and the end of those, which leaves out what follows a last delimiter
    header: tuple[str, ...] = ()  # of the columns that are kept
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    first_cells: frozenset[str] = frozenset()  # of some rows

    def is_blank(self, line: str) -> bool:
        """A row of empty cells is too."""
        return not line.strip(f' \t"{self.delimiter}')

    def cells(self, line: str) -> list[str] | None:
        """None for a line that is blank or a comment. Raises csv.Error if its quotes are broken."""
        if self.is_blank(line):
            return None
        if "#" in line:
            bare = line.lstrip()
            if bare.startswith("#"):
                if self._is_comment(bare):
                    return None
            elif '"' not in line:
                line = TRAILING_COMMENT.sub("", line)
        return self._split(line)

    def is_row(self, line: str) -> bool:
        """Even a faulty one."""
        try:
            return self.cells(line) is not None
        except csv.Error:
            return True

    def loose_cells(self, line: str) -> list[str]:
        """For the lines above the rows, where a header may be written as a comment."""
        if starts_with_hash(line):
            line = line.lstrip("# ")
        try:
            cells = self._split(line)
        except csv.Error:
            cells = self._split(line.replace('"', ""))
        return [cell.strip() for cell in cells]

    def hides_row(self, line: str) -> bool:
        """Whether a line that was left out may be a row whose first cell starts with #."""
        if not _TIGHT_HASH.match(line):
            return False
        cells = self.loose_cells(line)
        numbers = [cell for cell in cells if is_numeric(cell)]
        return len(cells) == self.width and 2 * len(numbers) >= len(cells)

    def _is_comment(self, bare: str) -> bool:
        """Else it is a row that starts with something like #N/A, or with a class's name."""
        cells = self._split(bare.replace('"', ""))
        has_space_after_hash = not bare[1:2].strip()
        if has_space_after_hash or len(cells) != self.width:
            return True
        first = cells[0].lstrip("#").strip()  # a row that is struck out is a comment too
        return first in self.first_cells or bool(_NUMERIC.fullmatch(first.replace(",", ".")))

    def _split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if self.delimiter == " " else self.delimiter)
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        else:  # the csv module allows no space after a closing quote
            line = re.sub(rf'" +(?={re.escape(self.delimiter)}|$)', '"', line)
        return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True, strict=True))


def starts_with_hash(line: str) -> bool:
    return line.lstrip().startswith("#")


def is_numeric(cell: str) -> bool:
    """Whether it is a number, a truth value, or a word that stands for a missing number."""
    if _NUMERIC.fullmatch(cell.replace(",", ".")):
        return True
    return bool(cell) and is_missing(cell)
