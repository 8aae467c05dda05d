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

MAX_RATIO, FREE_BYTES = 500, 1 << 28  # beyond these bytes, an archive may be this many times its own size
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_DAMAGE = (EOFError, OSError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, UnicodeError)


def is_packed(head: bytes) -> bool:
    return head.startswith(tuple(_OPENERS))


def check_ratio(name: object, unpacked: int, packed: int) -> None:
    require(
        unpacked <= max(FREE_BYTES, MAX_RATIO * packed),
        f"{name} unpacks to more than {MAX_RATIO} times its size, which is the limit. If it is real, unpack it first.",
    )


class _Unpacked(io.RawIOBase):
    def __init__(self, name: object, packed: IO[bytes], stream: IO[bytes]) -> None:
        self.label, self.packed, self.stream, self.count = name, packed, stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self.stream.read(min(len(buffer), 1 << 22))
        self.count += len(block)
        check_ratio(self.label, self.count, self.packed.tell() if self.packed.seekable() else 0)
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
    opener = next((opener for magic, opener in _OPENERS.items() if stream.peek(8).startswith(magic)), None)
    with blaming_damage(name):
        yield io.BufferedReader(_Unpacked(name, stream, opener(stream))) if opener else stream
