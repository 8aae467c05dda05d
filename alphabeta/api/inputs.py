"""From a caller's arrays, options and names to the objects that the tasks work on."""

import hashlib
import math
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypedDict

import msgspec
import numpy as np
from scipy import sparse

from alphabeta.data.dataset import Dataset, from_arrays
from alphabeta.data.labels import class_names, encoded, label_fault, shown
from alphabeta.data.load import Instance, instance_of, load
from alphabeta.data.source import Origin, Reading
from alphabeta.errors import InputError, require, suggestion
from alphabeta.machine.files import Machine
from alphabeta.parallel.world import World
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.options import READING

PathLike = str | os.PathLike[str]
MachineLike = Machine | PathLike
ONE_RUN = "The ranks of comm are one run. For a run on each, leave comm out."


class FileOptions(TypedDict, total=False):
    """How to read a file. Each means what the command's flag of that name does."""

    label: str | int
    header: bool
    drop: str | int | Sequence[str | int]
    index_base: Literal[0, 1]


class Options(FileOptions, total=False):
    """The options of `solve` and `predict`. Each means what the command's flag of that name does."""

    problem: str
    lam: float
    l1_ratio: float
    groups: Any  # one size, a list of sizes, or a file
    intercept: bool
    block: int
    step: float
    sample_rate: float
    variance_reduction: bool
    iterations: int
    tol: float
    check_every: int
    seed: int
    layout: Literal["samples", "features"]
    storage: Literal["dense", "sparse"]
    local_epochs: int
    static: bool
    shrinking: bool
    wild: bool
    labels: PathLike
    positive: str | float


def plain(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's."""
    return value.tolist() if hasattr(value, "tolist") else list(value) if isinstance(value, range | tuple) else value


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def refuse_unknown(given: Collection[str], known: Collection[str]) -> None:
    for name in (name for name in given if name not in known):
        raise TypeError(f"there is no option {name!r}.{suggestion(name, known)}")


def job_of(method: str, options: dict[str, Any]) -> Job:
    given = {name: plain(value) for name, value in options.items() if name not in READING and value is not None}
    refuse_unknown(given, (*Job.__struct_fields__, *READING))
    if "groups" in given:
        groups = given["groups"]
        sizes = not isinstance(groups, list) or all(isinstance(size, int) and size > 0 for size in groups)
        require(sizes, "a list for groups holds the sizes of consecutive groups, such as [2, 3]. A file can name them.")
        given["groups"] = ",".join(map(str, groups)) if isinstance(groups, list) else str(groups)
    try:
        return checked(msgspec.convert(given | {"method": method}, Job, strict=False))
    except msgspec.ValidationError as error:
        raise InputError(f"an option has the wrong type: {error}.") from None


def reading_from(data: Any, options: Mapping[str, Any]) -> Reading:
    label, labels, header, drop, base, _ = (options.get(name) for name in READING)
    drop = [] if drop is None else plain(drop) if isinstance(plain(drop), list) else [drop]
    require(base in (None, 0, 1), f"index_base is 0 or 1, not {base!r}.")
    label, labels = (None if one is None else str(one) for one in (label, labels))
    reading = Reading(label=label, labels=labels, header=bool(header), drop=tuple(map(str, drop)))
    reading = reading._replace(index_base=None if base is None else int(base))
    require(
        is_path(data) or reading == Reading(),
        "label, labels, header, drop and index_base are for files. Pass the features as X, and the labels as y.",
    )
    return reading


def instance_from(data: Any, y: Any, job: Job, world: World, options: dict[str, Any], sharded: bool | None) -> Instance:
    """Collective."""
    positive, is_file = options.get("positive"), is_path(data)
    positive = None if positive is None else shown(plain(positive))
    with world.together():
        require(positive is None or job.classifies, f"{job.problem} has no classes. Leave positive out.")
        require(not (is_file and sharded), "a file is shared by all ranks. Leave sharded out.")
        require(not is_file or y is None, "y goes with a matrix. For a file, name the labels with label or labels.")
        reading = reading_from(data, options)
    if is_file:
        return load(os.fspath(data), job, world, reading, positive)
    dataset = _dataset(*own_rows(data, y, world, sharded), job, world)
    dataset.origin = Origin(columns=shared_columns(data, world))
    return instance_of(dataset, job, world, positive)


def _require_whole(name: str, array: Any) -> None:
    """These kinds of missing value would turn into ordinary numbers."""
    timeless = isinstance(array, np.ndarray) and array.dtype.kind in "mM" and np.isnat(array).any()
    lacking = "masked values" if np.ma.is_masked(array) else "NaT" if timeless else None
    require(not lacking, f"{name} has {lacking}. Remove those rows, or fill them in.")


def as_matrix(data: Any) -> Any:
    """CSR or a dense array of doubles; the caller's own if it is one already."""
    _require_whole("X", data)
    try:
        matrix = sparse.csr_array(data) if sparse.issparse(data) else np.asarray(data)
        require(matrix.dtype.kind != "c", "X must not be complex.")
        _require_whole("X", matrix)
        matrix = matrix.astype(np.float64, copy=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"X must be a matrix of numbers: {error}") from None
    require(matrix.ndim == 2, f"X must have a row for each sample, but its shape is {matrix.shape}.")
    return matrix


def require_finite(largest: float) -> None:
    require(math.isfinite(largest), "X holds NaN or infinity. Remove those rows, or fill them in.")


def own_rows(data: Any, y: Any, world: World, sharded: bool | None) -> tuple[Any, Any]:
    """Collective. A rank with no rows may pass None."""
    with world.together(ValueError, TypeError):
        require((data is None) == (y is None), "pass the samples X and their labels y.")
        matrix, labels = (np.empty((0, 0)), np.empty(0)) if data is None else (as_matrix(data), np.asarray(y))
        _require_whole("y", y)
        labels = labels.astype(str) if labels.dtype.kind == "S" else labels
        labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
        require(labels.shape == matrix.shape[:1], f"X has {matrix.shape[0]} rows, but y has the shape {labels.shape}.")
    return share_rows(matrix, labels, world, sharded)


def share_rows(matrix: Any, labels: Any, world: World, sharded: bool | None) -> tuple[Any, Any]:
    """Collective. Unless `sharded` says, ranks that pass the same data share it out, and others keep their own."""
    if world.size == 1:
        return matrix, labels
    shapes = world.allgather(matrix.shape)
    widths = {width for rows, width in shapes if rows}
    # Hashing the matrix takes as long as several epochs, and the labels mostly tell shards apart.
    alike = not sharded and len(set(shapes)) == 1 and all(_same(part, world) for part in (labels, matrix))
    with world.together():
        require(len(widths) <= 1, f"the ranks pass {sorted(widths)} features. Give each some rows, with all columns.")
        require(alike or sharded is not False, "with sharded=False every rank must pass the same X and y.")
    if not alike:
        return matrix, labels
    own = slice(*world.share(len(labels)))
    return matrix[own], labels[own]


def _same(array: Any, world: World) -> bool:
    """Collective. Whether every rank has the same."""
    digest = hashlib.sha256()
    for part in (array.data, array.indices, array.indptr) if sparse.issparse(array) else np.array_split(array, 64):
        numeric = part.dtype.kind in "biuf"
        digest.update(part.astype(float, copy=False).ravel().data if numeric else repr(part.tolist()).encode())
    return len(set(world.allgather(digest.digest()))) == 1


def column_names(data: Any) -> tuple[str, ...]:
    """A data frame's, unless they only count up."""
    names = list(getattr(data, "columns", ()))
    numbered = all(isinstance(name, numbers.Integral) for name in names) and (np.diff(names) == 1).all()
    return () if numbered else tuple(map(str, names))


def shared_columns(data: Any, world: World) -> tuple[str, ...]:
    """Collective. Frames that were prepared apart, as by `get_dummies`, can be as wide and yet differ."""
    own = tuple(map(str, getattr(data, "columns", ())))
    named = world.allgather(bool(own))
    first = named.index(True) if any(named) else 0
    labels, names = world.total([own, column_names(data)] if world.rank == first else [])
    with world.together():
        for here, there in (pair for pair in zip(own, labels, strict=False) if pair[0] != pair[1]):
            found = f"rank {world.rank} has the column {here!r} where rank {first} has {there!r}."
            raise InputError(f"{found} Give all the same columns, in the same order.")
    return names


def _dataset(matrix: Any, labels: Any, job: Job, world: World) -> Dataset:
    """Collective. Labels that are text are read as those of a file are."""
    numeric = labels.dtype.kind in "biuf" or all(isinstance(one, numbers.Real) for one in labels)
    names = None
    if world.total(int(not numeric)):
        cells = ["" if one is None else str(one).replace("<NA>", "NA") for one in labels.tolist()]
        every = sorted(set(world.total(sorted(set(cells)))))
        with world.together():
            require(job.classifies, f"{job.problem} needs labels that are numbers.")
            for fault in filter(None, (label_fault(cell, True) for cell in every)):
                raise InputError(f"y: {fault}")
        names = class_names(every)
        labels = encoded(cells, names)
    with world.together():
        require(np.isfinite(labels.astype(float)).all(), "y holds NaN or infinity. Remove those rows.")
    dataset = from_arrays(matrix, labels, world, "X")
    require_finite(dataset.largest)  # the same on every rank
    return replace(dataset, class_names=names)
