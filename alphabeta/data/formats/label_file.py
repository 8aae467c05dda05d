"""Labels in a file of their own."""

from alphabeta.data.capacity import Budget
from alphabeta.data.formats import market, npy
from alphabeta.data.formats import npz as arrays
from alphabeta.data.formats.recognise import recognise
from alphabeta.data.labels import USUAL_NAMES, as_number
from alphabeta.data.source import opened
from alphabeta.errors import require
from alphabeta.parallel.world import World
from alphabeta.storage.files import read_text


def read_labels(name: str, classes: bool, rows: int) -> arrays.Labels:
    """One label a line, or a vector in NumPy's or Matrix Market's format. Every rank reads all of it."""
    alone = World()
    with opened(name, alone) as source:
        kind, head = recognise(source)
        require(kind != "npz", f"{name} is an archive. Save the labels with numpy.save.")
        if kind == "npy":
            with source.content() as stream:
                return arrays.stored_labels(npy.StoredArray(name, stream, Budget(name, alone)), classes)
        if kind == "market":
            vector = market.read_market(source, head, alone).blocks[0][1]
            require(min(vector.shape) == 1, f"{name} is a matrix. Give each row one label.")
            return vector.toarray().ravel(), None
        lines = enumerate(read_text(source.path, limit=1 << 32).split("\n"), start=1)
    kept = {number: line.strip("\r ") for number, line in lines if line.strip() and not line.startswith("# ")}
    cells = {number: cell.strip().strip('"') for number, cell in _without_row_names(kept).items()}
    first = next(iter(cells), 0)
    heading = cells.get(first, "")
    one_too_many = len(cells) == rows + 1 and as_number(heading.replace(",", ".")) is None
    if (one_too_many or heading.casefold() in (*USUAL_NAMES, "labels")) and list(cells.values()).count(heading) == 1:
        del cells[first]
    return arrays.text_labels(f"{name}, line", cells, classes)


def _without_row_names(lines: dict[int, str]) -> dict[int, str]:
    """pandas and R write them under an empty heading. Without a heading, only 0, 1, 2, ... are taken for them."""
    for delimiter in ",;\t":
        if len(lines) > 2 and all(line.count(delimiter) == 1 for line in lines.values()):
            parts = {number: line.partition(delimiter) for number, line in lines.items()}
            names = [name.strip('"') for name, _, _ in parts.values()]
            if not names[0] and all(names[1:]):
                return {number: cell for number, (_, _, cell) in list(parts.items())[1:]}
            if names == list(map(str, range(len(names)))):
                return {number: cell for number, (_, _, cell) in parts.items()}
    return lines
