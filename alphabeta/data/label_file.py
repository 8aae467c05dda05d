"""Labels in a file of their own."""

from alphabeta.data import arrays, market, npy
from alphabeta.data.capacity import Budget
from alphabeta.data.labels import USUAL_NAMES
from alphabeta.data.recognise import recognise
from alphabeta.data.source import opened
from alphabeta.errors import require
from alphabeta.files import read_text
from alphabeta.parallel.world import World


def read_labels(name: str, classes: bool) -> arrays.Labels:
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
    cells = {number: line.strip().strip('"') for number, line in lines if line.strip() and not line.startswith("# ")}
    first = next(iter(cells), 0)
    if cells.get(first, "").casefold() in (*USUAL_NAMES, "labels") and list(cells.values()).count(cells[first]) == 1:
        del cells[first]
    return arrays.text_labels(f"{name}, line", cells, classes)
