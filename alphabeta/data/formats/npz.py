"""The reader of .npz archives: a dense matrix, or a sparse one as scipy.sparse.save_npz writes it, and the labels."""

import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from alphabeta.data.capacity import MemoryBudget, most_indices
from alphabeta.data.columns import Columns
from alphabeta.data.formats.array_sample import csr_sample, scattered_sample
from alphabeta.data.formats.entries import Entries, own_rows, within_sample
from alphabeta.data.formats.npy import checked_runs, not_finite, own_blocks, stored_labels
from alphabeta.data.formats.stored_array import StoredArray, as_floats, require_sound
from alphabeta.data.labels import USUAL_NAMES, Labels, check_count
from alphabeta.data.sample import RowSampler
from alphabeta.data.source import Reading, Source
from alphabeta.errors import InputError, require
from alphabeta.kernels.arrays import Ints
from alphabeta.parallel.world import World
from alphabeta.spec.job import Shape
from alphabeta.spec.options import named
from alphabeta.storage.archives import blaming_damage, check_ratio

MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_MATRIX_NAMES = ("x", "a", "data", "features")
_LABEL_NAMES = (*USUAL_NAMES, "labels", "targets", "b")
_SPARSE_PARTS = {"data", "indices", "indptr", "row", "col", "coords", "shape", "format", "_is_array"}
# For each sparse layout, the arrays of its major and its minor indices.
_INDEX_PARTS = {"csr": ("indptr", "indices"), "csc": ("indptr", "indices"), "coo": ("row", "col")}

Arrays = dict[str, StoredArray]


def read_npz(source: Source, reading: Reading, world: World) -> tuple[Columns, Labels | None]:
    """Collective. The labels too, if they are an array of their own."""
    most = most_indices(world)
    budget = source.budget(world)
    is_last = world.rank == world.size - 1  # only it reaches an array's end, where the checksum is
    entries = None
    with world.together(), _members(source, budget, checks=is_last) as arrays:
        others = dict(arrays)
        if {"data", "shape", "format"} <= arrays.keys():
            shape, entries = _sparse_entries(source.name, arrays, most, world, source.sampler)
            others = {key: array for key, array in arrays.items() if key not in _SPARSE_PARTS}
        else:
            key = _matrix_name(source.name, arrays)
            matrix = others.pop(key)
            if not others:
                _check_may_hold_labels(source.name, key, reading)
            shape = matrix.shape
            blocks = own_blocks(matrix, most, world, source.sampler)
        rows = source.taken.rows if source.taken else None
        labels = None
        notes: tuple[str, ...] = ()
        labels_key = None
        if not reading.labels:
            labels_key = _labels_name(source.name, others, shape[0], reading.label)
        if labels_key is not None:
            if rows is not None:
                check_count(source.name, shape[0], others[labels_key].size)
            labels = stored_labels(others[labels_key], reading.classes, rows)
            notes = (f"labels from the array {labels_key!r}",)
    if entries is not None:
        if rows is not None:
            entries = within_sample(entries, rows)
            shape = (len(rows), shape[1])
        blocks = [own_rows(entries, shape, world, lambda place: f"{source.name}, entry {place + 1}")]
    return Columns("NumPy", blocks, shape[1], notes=notes), labels


@contextmanager
def _members(source: Source, budget: MemoryBudget, checks: bool) -> Iterator[Arrays]:
    with source.stored() as stream, ExitStack() as stack, blaming_damage(source.name):
        streams = {}
        try:
            archive = stack.enter_context(zipfile.ZipFile(stream))
            unpacked = sum(member.file_size for member in archive.infolist())
            check_ratio(source.name, unpacked, source.path.stat().st_size)
            is_large = source.sampler is not None and unpacked > source.sampler.small
            for member in archive.infolist():
                if not member.filename.endswith(".npy"):
                    continue
                content: Any = stack.enter_context(archive.open(member))
                in_place = is_large and member.compress_type == zipfile.ZIP_STORED
                if in_place:  # zipfile would read all that it skips
                    content = _at_content(stack.enter_context(source.stored()), member)
                streams[member.filename.removesuffix(".npy")] = (content, checks and not in_place)
        except InputError:
            raise
        except (RuntimeError, ValueError, OverflowError) as error:  # a password, an unknown method, a wild offset
            raise zipfile.BadZipFile(error) from None
        if archive.namelist() and not streams:
            remedy = "Unpack it, or save a workbook as CSV."
            raise InputError(f"{source.name} is a zip archive with no NumPy array in it. {remedy}")
        yield {
            key: StoredArray(f"{source.name}[{key}]", content, budget, checked)
            for key, (content, checked) in streams.items()
        }


def _at_content(stream: Any, member: zipfile.ZipInfo) -> Any:
    """The archive's stream, moved past the member's own header, which ends with the lengths of two fields."""
    stream.seek(member.header_offset + 26)
    stream.seek(sum(struct.unpack("<HH", stream.read(4))), 1)
    return stream


def _matrix_name(name: str, arrays: Arrays) -> str:
    """Of several matrices, one with a usual name is preferred, and then one of more than a column."""
    matrices = [key for key, array in arrays.items() if len(array.shape) == 2]
    usual = [key for key in matrices if key.casefold() in _MATRIX_NAMES]
    if usual:
        matrices = usual
    wide = [key for key in matrices if arrays[key].shape[1] > 1]
    if wide:
        matrices = wide
    if len(matrices) != 1:
        held = ", ".join(f"{key} {array.shape}" for key, array in arrays.items()) or "nothing"
        raise InputError(f"{name} holds {held}. Save one matrix: numpy.savez(FILE, X=samples, y=labels).")
    return matrices[0]


def _check_may_hold_labels(name: str, key: str, reading: Reading) -> None:
    """A lone matrix that is named for the features has no column of labels, unless the user says so."""
    if key.casefold() in ("x", "features") and reading.guesses_labels:
        remedy = f"Save y in it too, or use {named('label')} or {named('labels')}."
        raise InputError(f"{name} has {key} but no labels. {remedy}")


def _labels_name(name: str, arrays: Arrays, rows: int, wanted: str | None) -> str | None:
    """None leaves it to a column of the matrix."""
    if wanted is not None:
        if wanted in arrays:
            return wanted
        require(wanted.lstrip("-").isdecimal(), f"{name} has no array {wanted!r} beside its matrix.")
        return None
    found = [key for key in arrays if key.casefold() in _LABEL_NAMES]
    if not found:
        found = [key for key, array in arrays.items() if array.shape and array.size == rows]
    only_scalars = not any(array.shape for array in arrays.values())
    if len(found) != 1 and not only_scalars:
        held = ", ".join(found or arrays)
        remedy = f"Name the labels with {named('label')}."
        raise InputError(f"{name} holds {held} beside its matrix of {rows:,} rows. {remedy}")
    return found[0] if found else None


def _sparse_entries(
    name: str, arrays: Arrays, most: int, world: World, sampler: RowSampler | None
) -> tuple[Any, Entries]:
    """The shape, and this rank's even share of the entries, or those of a sample of the rows."""
    layout = arrays["format"].whole().tobytes().replace(b"\0", b"").decode("latin-1")
    is_known = layout in _INDEX_PARTS and set(_INDEX_PARTS[layout]) <= arrays.keys()
    require(is_known, f"{name} is a sparse matrix of a kind that is not read. Save matrix.tocsr().")
    major, minor = (arrays[part] for part in _INDEX_PARTS[layout])
    require_sound(name, all(array.dtype.kind in "iu" for array in (major, minor, arrays["shape"])))
    shape = tuple(arrays["shape"].whole().tolist())
    data = arrays["data"]
    count = data.size
    runs = checked_runs(name, shape, count, most, sampler)
    require_sound(name, minor.shape == (count,))
    if layout == "coo":
        require_sound(name, major.shape == (count,))

    if not sampler or not runs:
        entries = _between(name, layout, shape, (major, minor, data), *world.share(count))
    elif layout == "csr":
        entries = csr_sample(name, major, minor, data, sampler, runs)
    elif layout == "coo":
        entries = scattered_sample(name, Shape(shape[0], shape[1], count), major, minor.at_places, data, sampler, runs)
    else:
        columns_at = _major_indices(name, major, shape[1], count)
        entries = scattered_sample(name, Shape(shape[0], shape[1], count), minor, columns_at, data, sampler, runs)
    rows, columns, values, _ = entries
    require_sound(name, ((rows >= 0) & (rows < shape[0])).all())
    require_sound(name, ((columns >= 0) & (columns < shape[1])).all())
    faulty = np.flatnonzero(~np.isfinite(values))
    if len(faulty):
        at = faulty[0]
        raise not_finite(name, rows[at], columns[at], values[at])
    return shape, entries


def _between(name: str, layout: str, shape: Any, parts: tuple[StoredArray, ...], start: int, stop: int) -> Entries:
    """The entries that are stored from `start` to `stop`."""
    major, minor, data = parts
    places = np.arange(start, stop)
    minor_indices = minor.part(start, stop).astype(int)
    if layout == "coo":
        rows = major.part(start, stop).astype(int)
        columns = minor_indices
    elif layout == "csr":
        rows = _major_indices(name, major, shape[0], data.size)(places)
        columns = minor_indices
    else:
        rows = minor_indices
        columns = _major_indices(name, major, shape[1], data.size)(places)
    return Entries(rows, columns, as_floats(name, data.part(start, stop)), places)


def _major_indices(name: str, indptr: StoredArray, extent: int, count: int) -> Callable[[Ints], Ints]:
    """What gives the row of a CSR matrix, or the column of a CSC one, that holds the entry at each place."""
    edges = indptr.whole().astype(int)
    require_sound(name, len(edges) == extent + 1)
    require_sound(name, edges[0] == 0 and edges[-1] == count)
    require_sound(name, (edges[1:] >= edges[:-1]).all())
    return lambda places: np.searchsorted(edges, places, side="right") - 1
