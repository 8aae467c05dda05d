"""The readers of .npy and .npz files, dense or as scipy.sparse.save_npz writes them. Each rank reads its own part."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from alphabeta.data import labels as labelling
from alphabeta.data.blocks import compact
from alphabeta.data.capacity import Budget, most_indices
from alphabeta.data.columns import Columns
from alphabeta.data.formats.entries import Entries, own_rows
from alphabeta.data.formats.npy import StoredArray
from alphabeta.data.source import Reading, Source
from alphabeta.errors import InputError, require
from alphabeta.kernels.arrays import Floats
from alphabeta.parallel.world import World
from alphabeta.storage.archives import blaming_damage, check_ratio

ZIP_MAGIC = b"PK\x03\x04", b"PK\x05\x06"
_MATRIX_NAMES, _LABEL_NAMES = ("x", "a", "data", "features"), (*labelling.USUAL_NAMES, "labels", "targets", "b")
_SPARSE_PARTS = {"data", "indices", "indptr", "row", "col", "coords", "shape", "format", "_is_array"}

Labels = tuple[Floats, list[str] | None]  # all of them, and the names of classes that are words


def _check_shape(name: str, shape: tuple[int, ...], most: int) -> None:
    require(len(shape) == 2, f"{name} has {len(shape)} dimension(s). Save a matrix with a row for each sample.")
    require(min(shape) > 0, f"{name} has no rows of data.")
    require(
        max(shape) <= most, f"{name}: {shape[0]:,} by {shape[1]:,} is absurd. There is memory for {most:,} of each."
    )


def _floats(name: str, values: Any) -> Floats:
    require(values.dtype.kind in "biuf", f"{name} holds text. Save plain numbers, and the labels apart.")
    with np.errstate(all="ignore"):
        return values.astype(np.float64, copy=False)


def _dense_blocks(array: StoredArray, most: int, world: World) -> list[tuple[int, Any]]:
    _check_shape(array.name, array.shape, most)
    blocks = []
    for first, block in array.rows(*world.share(array.shape[0])):
        block = _floats(array.name, block)
        for row, column in np.argwhere(~np.isfinite(block))[:1]:
            place = f"{array.name}, row {first + row + 1}, column {column + 1}"
            raise InputError(f"{place}: {block[row, column]} is not a finite number. Correct it, or remove the row.")
        blocks.append((first, compact(block)))
    return blocks


def read_npy(source: Source, world: World) -> Columns:
    most, budget = most_indices(world), Budget(source.name, world)
    with world.together(), source.content() as stream:
        array = StoredArray(source.name, stream, budget, checks=False)
        blocks = _dense_blocks(array, most, world)
    return Columns("NumPy", blocks, array.shape[1])


def stored_labels(array: StoredArray, classes: bool) -> Labels:
    require(
        math.prod(array.shape) == max(array.shape, default=0), f"{array.name} is a matrix. Give each row one label."
    )
    values = array.whole()
    if values.dtype.kind in "US":
        try:
            cells = [(cell.decode() if isinstance(cell, bytes) else cell).strip() for cell in values.tolist()]
        except (ValueError, SystemError):
            raise InputError(f"{array.name} is damaged: it holds what is no text. Save it again.") from None
        return text_labels(f"{array.name}, row", dict(enumerate(cells, 1)), classes)
    values = _floats(array.name, values)
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{array.name}, row {row + 1}: {labelling.label_fault(str(values[row]), classes)}")
    return values, None


def text_labels(place: str, cells: dict[int, str], classes: bool) -> Labels:
    """`cells` is by line or row."""
    for cell, number in sorted(
        {cell: number for number, cell in reversed(cells.items())}.items(), key=lambda one: one[1]
    ):
        fault = labelling.label_fault(cell, classes, "Give each row one plain number, such as 1.5")
        require(not fault, f"{place} {number}: {fault}")
    names = labelling.class_names(set(cells.values()))
    return labelling.encoded(list(cells.values()), names), names


@contextmanager
def members(source: Source, budget: Budget, checks: bool = True) -> Iterator[dict[str, StoredArray]]:
    with source.stored() as stream, ExitStack() as stack, blaming_damage(source.name):
        try:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            check_ratio(source.name, sum(one.file_size for one in archive.infolist()), source.path.stat().st_size)
            streams = {
                one: stack.enter_context(archive.open(one)) for one in archive.namelist() if one.endswith(".npy")
            }
        except InputError:
            raise
        except (RuntimeError, ValueError, OverflowError) as error:  # a password, an unknown method, a wild offset
            raise zipfile.BadZipFile(error) from None
        remedy = "Unpack it, or save a workbook as CSV."
        require(
            streams or not archive.namelist(), f"{source.name} is a zip archive with no NumPy array in it. {remedy}"
        )
        yield {one[:-4]: StoredArray(f"{source.name}[{one[:-4]}]", it, budget, checks) for one, it in streams.items()}


def read_npz(source: Source, reading: Reading, world: World) -> tuple[Columns, Labels | None]:
    """The labels too, if they are an array of their own."""
    most, budget, entries = most_indices(world), Budget(source.name, world), None
    with world.together(), members(source, budget, checks=world.rank == world.size - 1) as arrays:
        is_sparse = {"data", "shape", "format"} <= arrays.keys()
        others = {name: one for name, one in arrays.items() if not (is_sparse and name in _SPARSE_PARTS)}
        if is_sparse:
            shape, entries = _sparse_entries(source.name, arrays, most, world)
        else:
            matrix = others.pop(key := _matrix_name(source.name, others))
            bare = key.casefold() in ("x", "features") and not (
                others or reading.label or reading.labels or reading.like
            )
            require(not bare, f"{source.name} has {key} but no labels. Save y in it too, or use --label or --labels.")
            shape, blocks = matrix.shape, _dense_blocks(matrix, most, world)
        name = None if reading.labels else _labels_name(source.name, others, shape[0], reading.label)
        labels = None if name is None else stored_labels(others[name], reading.classes)
    if entries:
        blocks = [own_rows(entries, shape, world, lambda place: f"{source.name}, entry {place + 1}")]
    return Columns("NumPy", blocks, shape[1], notes=(f"labels from the array {name!r}",) * (name is not None)), labels


def _matrix_name(name: str, arrays: dict[str, StoredArray]) -> str:
    matrices = [key for key, one in arrays.items() if len(one.shape) == 2]
    matrices = [key for key in matrices if key.casefold() in _MATRIX_NAMES] or matrices
    matrices = [key for key in matrices if arrays[key].shape[1] > 1] or matrices
    held = ", ".join(f"{key} {one.shape}" for key, one in arrays.items()) or "nothing"
    require(len(matrices) == 1, f"{name} holds {held}. Save one matrix: numpy.savez(FILE, X=samples, y=labels).")
    return matrices[0]


def _labels_name(name: str, arrays: dict[str, StoredArray], rows: int, wanted: str | None) -> str | None:
    """None leaves it to a column of the matrix."""
    if wanted is not None:
        require(
            wanted in arrays or wanted.lstrip("-").isdecimal(), f"{name} has no array {wanted!r} beside its matrix."
        )
        return wanted if wanted in arrays else None
    fitting = [key for key, one in arrays.items() if math.prod(one.shape) == rows and one.shape]
    found = [key for key in arrays if key.casefold() in _LABEL_NAMES] or fitting
    unclear = (
        f"{name} holds {', '.join(found or arrays)} beside its matrix of {rows:,} rows. Name the labels with --label."
    )
    require(len(found) == 1 or not any(one.shape for one in arrays.values()), unclear)
    return found[0] if found else None


def _sparse_entries(name: str, arrays: dict[str, StoredArray], most: int, world: World) -> tuple[Any, Entries]:
    kind = arrays["format"].whole().tobytes().replace(b"\0", b"").decode("latin-1")
    parts = {"csr": ("indptr", "indices"), "csc": ("indptr", "indices"), "coo": ("row", "col")}.get(kind, ("?", "?"))
    require(set(parts) <= arrays.keys(), f"{name} is a sparse matrix of a kind that is not read. Save matrix.tocsr().")
    damaged = f"{name} is damaged: its parts do not make a matrix. Save it again."
    count = math.prod(arrays["data"].shape)
    require(all(arrays[part].dtype.kind in "iu" for part in (*parts, "shape")), damaged)
    shape, (start, stop) = tuple(arrays["shape"].whole().tolist()), world.share(count)
    _check_shape(name, shape, most)
    require(all(arrays[part].shape == (count,) for part in parts[kind != "coo" :]), damaged)
    places, minor = np.arange(start, stop), arrays[parts[1]].part(start, stop).astype(int)
    if kind == "coo":
        major = arrays["row"].part(start, stop).astype(int)
    else:
        edges = arrays["indptr"].whole().astype(int)
        require(len(edges) == shape[kind == "csc"] + 1 and (edges[0], edges[-1]) == (0, count), damaged)
        require((edges[1:] >= edges[:-1]).all(), damaged)
        major = np.searchsorted(edges, places, side="right") - 1
    rows, columns = (minor, major) if kind == "csc" else (major, minor)
    require(((rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])).all(), damaged)
    values = _floats(name, arrays["data"].part(start, stop))
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        place = f"{name}, row {rows[at] + 1}, column {columns[at] + 1}"
        raise InputError(f"{place}: {values[at]} is not a finite number. Correct it, or remove the row.")
    return shape, Entries(rows, columns, values, places)
