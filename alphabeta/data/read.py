"""Telling a data file's format from its content, and reading it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from alphabeta.data import arrays, market, npy
from alphabeta.data.capacity import Budget
from alphabeta.data.columns import Columns, dataset_of, with_label_column
from alphabeta.data.dataset import Dataset
from alphabeta.data.libsvm import read_libsvm
from alphabeta.data.source import Reading, Source, opened
from alphabeta.data.synthetic import PREFIX, synthesise
from alphabeta.data.table import read_table
from alphabeta.data.text import NUMBER, head_lines
from alphabeta.errors import require
from alphabeta.files import read_text
from alphabeta.parallel.world import World

_FOREIGN = {
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"MATLAB": "a MATLAB file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_PAIRS = re.compile(r"\s*(\S+\s+)?(qid:\S*\s+)?[0-9]+:[^\s:;|]*(\s|$)")
_MARKET_SIGNS = re.compile(r"^\s*%(%|\s*$)|matrixmarket|matrix\s+(coordinate|array)\s", re.I)
_FORMATS = "LIBSVM text, CSV, Matrix Market, .npy or .npz"


def read_data(name: str, world: World, reading: Reading) -> Dataset:
    """Collective."""
    if name.startswith(PREFIX):
        _refuse_columns(name, "synthetic", reading, world)
        return synthesise(name, world, reading.classes)
    with opened(name, world) as source:
        with world.together():
            kind, head = _recognise(source)
        if kind == "LIBSVM":
            _refuse_columns(name, "LIBSVM text", reading, world)
            return read_libsvm(source, world, reading.like.index_base if reading.like else None)
        columns, labels = _columns(kind, source, head, reading, world)
    if reading.labels:
        with world.together():
            labels = _label_file(reading.labels, reading.classes)
        columns.notes += (f"labels from {reading.labels}",)
    if kind != "table" and not labels:
        columns = with_label_column(name, columns, reading, world)
    data = dataset_of(name, columns, reading, world)
    return _relabelled(data, labels, world) if labels else data


def _refuse_columns(name: str, kind: str, reading: Reading, world: World) -> None:
    with world.together():
        flag = "--labels" if reading.labels else "--label"
        require(
            reading.label is None and not reading.labels, f"{name} is {kind}, with labels of its own. Leave {flag} out."
        )


def _recognise(source: Source) -> tuple[str, list[str]]:
    """The format, and the first lines of a text."""
    with source.content() as stream:
        start = stream.read(512)
    foreign = next((kind for magic, kind in _FOREIGN.items() if start.startswith(magic)), None)
    foreign = "a tar archive" if start[257:262] == b"ustar" else foreign
    require(not foreign, f"{source.name} is {foreign}. Unpack it, or save it as {_FORMATS}.")
    if start.startswith((npy.MAGIC, *arrays.ZIP_MAGIC)):
        return "npy" if start.startswith(npy.MAGIC) else "npz", []
    head = head_lines(source)
    lines = [line for line in head if line.partition("#")[0].strip()]
    suffixes = {suffix.lower() for suffix in Path(source.name).suffixes}
    if lines and (".mtx" in suffixes or _MARKET_SIGNS.search(lines[0])):  # without its banner it would pass for a table
        return "market", head
    paired = sum(bool(_PAIRS.match(line.partition("#")[0])) for line in lines)
    bare = sum(bool(re.fullmatch(rf"\s*{NUMBER}\s*(qid:\S*\s*)?", line.partition("#")[0])) for line in lines)
    named_table = {".csv", ".tsv"} & suffixes
    is_libsvm = 2 * (paired + bare) >= len(lines) and (paired or not named_table)
    return "LIBSVM" if is_libsvm else "table", head


def _columns(
    kind: str, source: Source, head: list[str], reading: Reading, world: World
) -> tuple[Columns, arrays.Labels | None]:
    if kind == "npz":
        return arrays.read_npz(source, reading, world)
    if kind == "table":
        return read_table(source, head, reading, world), None
    return arrays.read_npy(source, world) if kind == "npy" else market.read_market(source, head, world), None


def _label_file(name: str, classes: bool) -> arrays.Labels:
    """One label a line, or a vector in NumPy's or Matrix Market's format. Every rank reads all of it."""
    alone = World()
    with opened(name, alone) as source:
        kind, head = _recognise(source)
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
    if (
        cells.get(first, "").casefold() in ("label", "labels", "target", "class", "y")
        and list(cells.values()).count(cells[first]) == 1
    ):
        del cells[first]
    return arrays.text_labels(f"{name}, line", cells, classes)


def _relabelled(data: Dataset, labels: arrays.Labels, world: World) -> Dataset:
    values, names = labels
    with world.together():
        counts = f"{data.name} has {data.shape.samples:,} rows, but there are {len(values):,} labels."
        require(len(values) == data.shape.samples, f"{counts} Give each row one.")
    pieces = [piece._replace(labels=values[piece.key : piece.key + len(piece.labels)]) for piece in data.pieces]
    return replace(
        data, pieces=pieces, labels=np.asarray(values), class_names=names, origin=replace(data.origin, labelled=True)
    )
