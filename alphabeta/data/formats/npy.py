"""The reader of NumPy's .npy format, from a file or from an archive's member. Nothing is unpickled."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy

from alphabeta.data.blocks import compact
from alphabeta.data.capacity import Budget, most_indices
from alphabeta.data.columns import Columns
from alphabeta.data.labels import Labels, label_fault, text_labels
from alphabeta.data.source import Source
from alphabeta.errors import InputError, require
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World

MAGIC = b"\x93NUMPY"
_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0, (3, 0): npy.read_array_header_2_0}
_BLOCK_BYTES = 1 << 23
_GLANCE_BYTES = 1 << 20


class StoredArray:
    """Its stream only moves forward, so each part can be asked for once, in order."""

    def __init__(self, name: str, stream: Any, budget: Budget, checks: bool = True) -> None:
        """With `checks` it reads what it skips, so that an archive's checksum is tested when it reaches the end."""
        self.name = name
        self.stream = stream
        self.budget = budget
        self.at = 0  # the next value in the stream
        self.seeks = not checks and stream.seekable()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                read_header = _HEADERS[npy.read_magic(stream)]
                self.shape, self.fortran, self.dtype = read_header(stream)
        except (InputError, OSError):
            raise
        except Exception:  # NumPy's parser raises Python's own errors too
            raise InputError(f"{name} is not a NumPy array, or is damaged. Save it again.") from None
        require(min(self.shape, default=0) >= 0, f"{name} is damaged: it has a negative size. Save it again.")
        plain = self.dtype.kind in "biufUS" and self.dtype.itemsize > 0
        require(plain, f"{name} holds values of type {self.dtype}. Save plain numbers, such as X.astype(float).")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def part(self, start: int, stop: int) -> Any:
        """Of the values in their stored order."""
        self.budget.reserve(max(self.dtype.itemsize, 8) * (stop - start))
        return self.glance(start, stop)

    def glance(self, start: int, stop: int) -> Any:
        """A part that is not kept, and so is not charged to the budget."""
        self._skip((start - self.at) * self.dtype.itemsize)
        values = np.empty(stop - start, self.dtype)
        filled = 0
        for block in self._blocks(values.nbytes):
            values.view(np.uint8)[filled : filled + len(block)] = np.frombuffer(block, np.uint8)
            filled += len(block)
        self.at = stop
        if stop == self.size:
            self.stream.read(1)  # a compressed stream's checksum follows its last byte
        return values

    def whole(self) -> Any:
        return self.part(0, self.size)

    def at_places(self, places: Ints) -> Any:
        """The values at these places, which rise."""
        stretch = places * self.dtype.itemsize // _GLANCE_BYTES
        parts = []
        for near in np.split(places, np.flatnonzero(np.diff(stretch)) + 1):
            first = int(near[0])
            parts.append(self.glance(first, int(near[-1]) + 1)[near - first])
        return np.concatenate(parts)

    def rows(self, start: int, stop: int) -> Iterator[tuple[int, Any]]:
        """Blocks of a matrix, each with the number of its first row."""
        height, width = self.shape
        if self.fortran:
            columns = [self.part(column * height + start, column * height + stop) for column in range(width)]
            yield start, np.stack(columns, axis=1)
            return
        step = max(_BLOCK_BYTES // (8 * width), 1)
        for first in range(start, stop, step):
            end = min(first + step, stop)
            yield first, self.part(first * width, end * width).reshape(-1, width)

    def _skip(self, count: int) -> None:
        if self.seeks:
            self.stream.seek(count, 1)
        else:
            for _ in self._blocks(count):
                pass

    def _blocks(self, count: int) -> Iterator[bytes]:
        while count > 0:
            block = self.stream.read(min(count, _BLOCK_BYTES))
            require(block, f"{self.name} is cut off. Fetch or save it again.")
            count -= len(block)
            yield block


def read_npy(source: Source, world: World) -> Columns:
    """Collective."""
    most = most_indices(world)
    budget = Budget(source.name, world)
    with world.together(), source.content() as stream:
        array = StoredArray(source.name, stream, budget, checks=False)
        blocks = own_blocks(array, most, world)
    return Columns("NumPy", blocks, array.shape[1])


def own_blocks(array: StoredArray, most: int, world: World) -> list[tuple[int, Any]]:
    """This rank's share of a dense matrix: blocks of rows, each with the number of its first."""
    check_shape(array.name, array.shape, most)
    blocks = []
    for first, stored in array.rows(*world.share(array.shape[0])):
        block = as_floats(array.name, stored)
        faulty = np.argwhere(~np.isfinite(block))
        if len(faulty):
            row, column = faulty[0]
            raise not_finite(array.name, first + row, column, block[row, column])
        blocks.append((first, compact(block)))
    return blocks


def stored_labels(array: StoredArray, classes: bool, rows: Ints | None = None) -> Labels:
    """All of them, or those of these rows."""
    is_vector = array.size == max(array.shape, default=0)
    require(is_vector, f"{array.name} is a matrix. Give each row one label.")
    values = array.whole() if rows is None else array.at_places(rows)
    if values.dtype.kind in "US":
        numbers = range(1, len(values) + 1) if rows is None else (rows + 1).tolist()
        cells = dict(zip(numbers, _as_texts(array.name, values), strict=True))
        return text_labels(f"{array.name}, row", cells, classes)
    values = as_floats(array.name, values)
    faulty = np.flatnonzero(~np.isfinite(values))
    if len(faulty):
        at = faulty[0]
        row = at if rows is None else rows[at]
        raise InputError(f"{array.name}, row {row + 1}: {label_fault(str(values[at]), classes)}")
    return Labels(values)


def check_shape(name: str, shape: tuple[int, ...], most: int) -> None:
    require(len(shape) == 2, f"{name} has {len(shape)} dimension(s). Save a matrix with a row for each sample.")
    rows, columns = shape
    require(min(shape) > 0, f"{name} has no rows of data.")
    require(max(shape) <= most, f"{name}: {rows:,} by {columns:,} is absurd. There is memory for {most:,} of each.")


def as_floats(name: str, values: Any) -> Floats:
    require(values.dtype.kind in "biuf", f"{name} holds text. Save plain numbers, and the labels apart.")
    with np.errstate(all="ignore"):
        return values.astype(np.float64, copy=False)


def not_finite(name: str, row: int, column: int, value: float) -> InputError:
    """`row` and `column` count from 0."""
    place = f"{name}, row {row + 1}, column {column + 1}"
    return InputError(f"{place}: {value} is not a finite number. Correct it, or remove the row.")


def _as_texts(name: str, values: Any) -> list[str]:
    try:
        cells = values.tolist()
        if values.dtype.kind == "S":
            cells = [cell.decode() for cell in cells]
    except (ValueError, SystemError):
        raise InputError(f"{name} is damaged: it holds what is no text. Save it again.") from None
    return [cell.strip() for cell in cells]
