"""Labels in a file of their own."""

from alphabeta.data.capacity import Budget
from alphabeta.data.formats.market import read_market
from alphabeta.data.formats.npy import StoredArray, stored_labels
from alphabeta.data.formats.recognise import recognise
from alphabeta.data.formats.text import USUAL_LETTERS
from alphabeta.data.labels import USUAL_NAMES, Labels, as_number, text_labels
from alphabeta.data.source import opened
from alphabeta.errors import require
from alphabeta.parallel.world import World
from alphabeta.storage.files import read_text

_MAX_BYTES = 1 << 32


def read_labels(name: str, classes: bool, rows: int) -> Labels:
    """One label a line, or a vector in NumPy's or Matrix Market's format. Every rank reads all of it."""
    alone = World()
    with opened(name, alone) as source:
        kind, head = recognise(source)
        require(kind != "npz", f"{name} is an archive. Save the labels with numpy.save.")
        if kind == "npy":
            with source.content() as stream:
                return stored_labels(StoredArray(name, stream, Budget(name, alone)), classes)
        if kind == "market":
            _, vector = read_market(source, head, alone).blocks[0]
            require(min(vector.shape) == 1, f"{name} is a matrix. Give each row one label.")
            return Labels(vector.toarray().ravel())
        text = read_text(source.path, limit=_MAX_BYTES)
    return text_labels(f"{name}, line", _cells(text, rows), classes)


def _cells(text: str, rows: int) -> dict[int, str]:
    """The labels as they are written, by their lines."""
    for odd, usual in USUAL_LETTERS.items():
        text = text.replace(odd, usual)
    lines = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() and not line.startswith("# "):
            lines[number] = line.strip("\r ")
    lines = _without_row_names(_without_last_delimiter(lines))
    cells = {number: cell.strip().strip('"') for number, cell in lines.items()}
    if _has_heading(list(cells.values()), rows):
        del cells[min(cells)]
    return cells


def _has_heading(cells: list[str], rows: int) -> bool:
    """Whether the first stands alone, and is a usual name for labels or else a word too many."""
    if not cells or cells.count(cells[0]) > 1:
        return False
    if cells[0].casefold() in (*USUAL_NAMES, "labels"):
        return True
    is_word = as_number(cells[0].replace(",", ".")) is None
    return is_word and len(cells) == rows + 1


def _without_last_delimiter(lines: dict[int, str]) -> dict[int, str]:
    """A spreadsheet ends every line with one, if the next column was ever used."""
    for delimiter in ",;":
        if all(line.endswith(delimiter) for line in lines.values()):
            return {number: line.removesuffix(delimiter) for number, line in lines.items()}
    return lines


def _without_row_names(lines: dict[int, str]) -> dict[int, str]:
    """pandas and R write them under an empty heading. Without a heading, only 0, 1, 2, ... are taken for them."""
    if len(lines) <= 2:
        return lines
    for delimiter in ",;\t":
        if any(line.count(delimiter) != 1 for line in lines.values()):
            continue
        names = []
        cells = {}
        for number, line in lines.items():
            name, cell = line.split(delimiter)
            names.append(name.strip('"'))
            cells[number] = cell
        if not names[0] and all(names[1:]):
            del cells[min(cells)]
            return cells
        if names == [str(count) for count in range(len(names))]:
            return cells
    return lines
