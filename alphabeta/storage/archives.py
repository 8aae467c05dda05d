"""Opening a file whatever it is compressed with, and never unpacking more than is plausible."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from alphabeta.errors import InputError, require

FREE_BYTES = 1 << 28  # any archive may unpack to this many
MAX_RATIO = 500  # and beyond them, to this many times its own size
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, UnicodeError)


def _opener(head: bytes) -> Callable[..., Any] | None:
    for magic, opener in _OPENERS.items():
        if head.startswith(magic):
            return opener
    return None


def is_packed(head: bytes) -> bool:
    return _opener(head) is not None


def check_ratio(name: object, unpacked: int, packed: int) -> None:
    require(
        unpacked <= max(FREE_BYTES, MAX_RATIO * packed),
        f"{name} unpacks to more than {MAX_RATIO} times its size, which is the limit. If it is real, unpack it first.",
    )


class _Unpacked(io.RawIOBase):
    def __init__(self, name: object, packed: IO[bytes], stream: IO[bytes]) -> None:
        self.label = name
        self.packed = packed
        self.stream = stream
        self.count = 0  # bytes unpacked

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self.stream.read(min(len(buffer), 1 << 22))
        self.count += len(block)
        consumed = self.packed.tell() if self.packed.seekable() else 0
        check_ratio(self.label, self.count, consumed)
        memoryview(buffer).cast("B")[: len(block)] = block
        return len(block)


@contextmanager
def blaming_damage(name: object) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged ({error}). Fetch or save it again.") from None


@contextmanager
def unpacking(name: object, stream: Any) -> Iterator[Any]:
    """A buffered stream of the content."""
    opener = _opener(stream.peek(8))
    with blaming_damage(name):
        if opener:
            yield io.BufferedReader(_Unpacked(name, stream, opener(stream)))
        else:
            yield stream
