"""Reading a user's DATA, whatever its format."""

from dataclasses import replace

import numpy as np

from alphabeta.data.columns import Columns, dataset_of, with_label_column
from alphabeta.data.dataset import Dataset
from alphabeta.data.formats import market
from alphabeta.data.formats import npz as arrays
from alphabeta.data.formats.label_file import read_labels
from alphabeta.data.formats.libsvm import read_libsvm
from alphabeta.data.formats.recognise import recognise
from alphabeta.data.formats.table import read_table
from alphabeta.data.roles import doubts_about_labels
from alphabeta.data.source import Reading, Source, opened, require_same_content
from alphabeta.data.synthetic import PREFIX, synthesise
from alphabeta.errors import require
from alphabeta.parallel.world import World


def read_data(name: str, world: World, reading: Reading) -> Dataset:
    """Collective."""
    world.require_alike({"the data": name if name.startswith(PREFIX) else "a file"}, "Name the same on all.")
    if name.startswith(PREFIX):
        _refuse_index_base(name, reading, world)
        _refuse_columns(name, "synthetic", reading, world)
        return synthesise(name, world, reading.classes)
    with opened(name, world) as source:
        with world.together():
            kind, head = recognise(source)
            require(kind == "table" or not reading.header, f"{name} is not a table. Leave --header out.")
            require(kind == "table" or not reading.drop, f"{name} is not a table. Leave --drop out.")
        if kind == "LIBSVM":
            _refuse_columns(name, "LIBSVM text", reading, world)
            return read_libsvm(source, world, reading)
        _refuse_index_base(name, reading, world)
        columns, labels = _columns(kind, source, head, reading, world)
    if reading.labels:
        rows = world.total(sum(block.shape[0] for _, block in columns.blocks))
        with world.together():
            labels = read_labels(reading.labels, reading.classes, rows)
        require_same_content("the labels' file", reading.labels, labels[0], world)
        columns.notes += (f"labels from {reading.labels}",)
    if kind != "table" and not labels:
        columns = with_label_column(name, columns, reading, world)
    data = dataset_of(name, columns, reading, world)
    data = _relabelled(data, labels, world) if labels else data
    doubts = () if reading.label or reading.labels or reading.like else doubts_about_labels(name, data.labels)
    return replace(data, origin=replace(data.origin, doubts=(*data.origin.doubts, *doubts)))


def _refuse_index_base(name: str, reading: Reading, world: World) -> None:
    with world.together():
        require(reading.index_base is None, f"{name} is not LIBSVM text. Leave --index-base out.")


def _refuse_columns(name: str, kind: str, reading: Reading, world: World) -> None:
    with world.together():
        given = reading.label is not None, reading.labels, reading.header, reading.drop
        for flag, value in zip(("--label", "--labels", "--header", "--drop"), given, strict=True):
            require(not value, f"{name} is {kind}, with labels of its own. Leave {flag} out.")


def _columns(
    kind: str, source: Source, head: list[str], reading: Reading, world: World
) -> tuple[Columns, arrays.Labels | None]:
    if kind == "npz":
        return arrays.read_npz(source, reading, world)
    if kind == "table":
        return read_table(source, head, reading, world), None
    return arrays.read_npy(source, world) if kind == "npy" else market.read_market(source, head, world), None


def _relabelled(data: Dataset, labels: arrays.Labels, world: World) -> Dataset:
    values, names = labels
    with world.together():
        counts = f"{data.name} has {data.shape.samples:,} rows, but there are {len(values):,} labels."
        heading = ", and remove any heading" * (len(values) == data.shape.samples + 1)
        require(len(values) == data.shape.samples, f"{counts} Give each row one{heading}.")
    pieces = [piece._replace(labels=values[piece.key : piece.key + len(piece.labels)]) for piece in data.pieces]
    return replace(
        data, pieces=pieces, labels=np.asarray(values), class_names=names, origin=replace(data.origin, labelled=True)
    )
