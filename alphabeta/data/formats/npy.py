"""Some rows of an array in NumPy's format, from a file or from an archive's member. Nothing is unpickled."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy

from alphabeta.data.capacity import Budget
from alphabeta.errors import InputError, require

MAGIC = b"\x93NUMPY"
_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0, (3, 0): npy.read_array_header_2_0}
_BLOCK_BYTES = 1 << 23


class StoredArray:
    """Its stream only moves forward, so each part can be asked for once, in order."""

    def __init__(self, name: str, stream: Any, budget: Budget, checks: bool = True) -> None:
        """With `checks` it reads what it skips, so that an archive's checksum is tested when it reaches the end."""
        self.name, self.stream, self.budget, self.at = name, stream, budget, 0
        self.seeks = not checks and stream.seekable()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.shape, self.fortran, self.dtype = _HEADERS[npy.read_magic(stream)](stream)
        except (InputError, OSError):
            raise
        except Exception:  # NumPy's parser raises Python's own errors too
            raise InputError(f"{name} is not a NumPy array, or is damaged. Save it again.") from None
        require(min(self.shape, default=0) >= 0, f"{name} is damaged: it has a negative size. Save it again.")
        plain = self.dtype.kind in "biufUS" and self.dtype.itemsize > 0
        require(plain, f"{name} holds values of type {self.dtype}. Save plain numbers, such as X.astype(float).")

    def part(self, start: int, stop: int) -> Any:
        """Of the values in their stored order."""
        size = self.dtype.itemsize
        if self.seeks:
            self.stream.seek((start - self.at) * size, 1)
        else:
            for _ in self._blocks((start - self.at) * size):
                pass
        self.budget.reserve(max(size, 8) * (stop - start))
        values, filled = np.empty(stop - start, self.dtype), 0
        for block in self._blocks(values.nbytes):
            values.view(np.uint8)[filled : filled + len(block)] = np.frombuffer(block, np.uint8)
            filled += len(block)
        self.at = stop
        if stop == math.prod(self.shape):
            self.stream.read(1)  # a compressed stream's checksum follows its last byte
        return values

    def _blocks(self, count: int) -> Iterator[bytes]:
        while count > 0:
            block = self.stream.read(min(count, _BLOCK_BYTES))
            require(block, f"{self.name} is cut off. Fetch or save it again.")
            count -= len(block)
            yield block

    def whole(self) -> Any:
        return self.part(0, math.prod(self.shape))

    def rows(self, start: int, stop: int) -> Iterator[tuple[int, Any]]:
        """Blocks of a matrix, each with the number of its first row."""
        height, width = self.shape
        if self.fortran:
            columns = [self.part(column * height + start, column * height + stop) for column in range(width)]
            yield start, np.stack(columns, axis=1)
            return
        step = max(_BLOCK_BYTES // (8 * width), 1)
        for first in range(start, stop, step):
            yield first, self.part(first * width, min(first + step, stop) * width).reshape(-1, width)
