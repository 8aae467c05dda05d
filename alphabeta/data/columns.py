"""From the columns of a table or matrix to a data set: setting the labels apart, and matching a model's columns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from alphabeta.data.blocks import is_dense
from alphabeta.data.dataset import Dataset, Piece, assemble
from alphabeta.data.roles import Roles, guessed, roles_of
from alphabeta.data.source import Origin, Reading
from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats
from alphabeta.parallel.world import World


@dataclass
class Columns:
    format: str
    blocks: list[tuple[int, Any]]  # this rank's, each with a key that orders those of all ranks
    width: int
    labels: list[Floats] | None = None  # of each block
    class_names: list[str] | None = None
    roles: Roles = field(default_factory=Roles)
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def with_label_column(name: str, columns: Columns, reading: Reading, world: World) -> Columns:
    """Collective. For a matrix, which has no header."""
    with world.together():
        roles = roles_of(name, (), columns.width, reading)
    if (position := roles.position) is None:
        return columns
    others, labels = np.delete(np.arange(columns.width), position), []
    for at, (key, block) in enumerate(columns.blocks):
        labels.append(block[:, position].copy() if is_dense(block) else block[:, [position]].toarray().ravel())
        columns.blocks[at] = key, block[:, others]
    doubt = f"the labels are taken from {name}'s first column. --label names another, and --labels a file."
    return replace(columns, width=len(others), labels=labels, roles=roles, doubts=(doubt,) * guessed(roles, reading))


def dataset_of(name: str, columns: Columns, reading: Reading, world: World) -> Dataset:
    """Collective."""
    roles, like = columns.roles, reading.like
    header = list(roles.header)
    label_name = header.pop(roles.position) if header and roles.position is not None else ""
    with world.together():
        require(columns.width, f"{name} has one column: labels but no features. Check what separates the cells.")
        order = models_order(name, header, columns.width, like, reading.features) if like else None
    labels = columns.labels or [np.zeros(block.shape[0]) for _, block in columns.blocks]
    pieces = [
        Piece(key, block if order is None else block[:, order], own)
        for (key, block), own in zip(columns.blocks, labels, strict=True)
    ]
    columns.blocks.clear()
    origin = Origin(
        columns.format,
        None,
        roles.position,
        label_name,
        tuple(header),
        columns.notes,
        columns.labels is not None,
        columns.doubts,
        roles.dropped,
        roles.label_column,
    )
    return replace(assemble(name, pieces, world, columns.width), origin=origin, class_names=columns.class_names)


def models_order(name: str, header: list[str], width: int, like: Origin, features: int) -> list[int] | None:
    """Where the model's features are, if they have to be moved."""
    if header and like.columns and header != list(like.columns):
        missing, extra = set(like.columns) - set(header), set(header) - set(like.columns)
        require(not missing, f"{name} lacks the model's column {min(missing, default='')!r}. Add or rename it.")
        unknown = f"the model does not know {name}'s column {min(extra, default='')!r}."
        require(not extra, f"{unknown} Leave it out, as --drop does for a file.")
        require(len(set(header)) == width == features, f"{name} repeats a column's name. Keep the model's order.")
        places = {column: at for at, column in enumerate(header)}
        return [places[column] for column in like.columns]
    fixed = like.format not in ("LIBSVM", "synthetic")  # LIBSVM text leaves out last columns of zeros
    require(
        not fixed or width == features,
        f"{name} has {width} features, and the model {features}. Give it the same columns.",
    )
    return None
