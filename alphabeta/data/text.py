"""One rank's share of a text file, as chunks of whole lines."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from alphabeta.errors import InputError, require
from alphabeta.files import blaming, wide_encoding

CHUNK_BYTES = 1 << 23
MAX_LINE_BYTES = 1 << 28
_ARCHIVES: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_LINE_END = re.compile(rb"\r\n|\r|\n")


def chunks(path: Path, rank: int, ranks: int) -> Iterator[tuple[int, bytes]]:
    """Pairs of a key that orders the chunks of all ranks, and text whose every line ends in a line feed."""
    with blaming(path, "read"), path.open("rb") as stream:
        require(stream.seekable() or ranks == 1, f"{path} is a pipe, which ranks cannot share. Save it first.")
        head = stream.peek(8)
        unpack = next((opener for magic, opener in _ARCHIVES.items() if head.startswith(magic)), None)
        if not unpack and not wide_encoding(head) and ranks > 1:
            yield from _own_range(path, stream, rank, ranks)
            return
        try:
            for number, text in enumerate(_whole_lines(path, _blocks(unpack(stream) if unpack else stream))):
                if number % ranks == rank:
                    yield number, text
        except (EOFError, OSError, lzma.LZMAError, zlib.error, UnicodeError) as error:
            raise InputError(f"{path} is damaged ({error}). Fetch or save it again.") from None


def _own_range(path: Path, stream: IO[bytes], rank: int, ranks: int) -> Iterator[tuple[int, bytes]]:
    size = path.stat().st_size
    start, stop = (_line_start(stream, size * part // ranks) for part in (rank, rank + 1))
    stream.seek(start)
    blocks = (stream.read(min(CHUNK_BYTES, stop - at)) for at in range(start, stop, CHUNK_BYTES))
    for number, text in enumerate(_whole_lines(path, blocks)):
        yield start + number, text


def _line_start(stream: IO[bytes], offset: int) -> int:
    """Where the first line that begins after this offset does."""
    while offset:
        stream.seek(offset)
        block = stream.read(4097)
        end = _LINE_END.search(block)
        if end and end.start() < 4096:
            return offset + end.end()
        if len(block) <= 4096:
            return offset + len(block)
        offset += 4096
    return 0


def _blocks(stream: Any) -> Iterator[bytes]:
    wide = wide_encoding(stream.peek(4))
    blocks = iter(lambda: stream.read(CHUNK_BYTES), b"")
    return (text.encode() for text in codecs.iterdecode(blocks, wide)) if wide else blocks


def _whole_lines(path: Path, blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        text = rest + block
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1  # a last CR may be half of a CRLF
        rest = text[end:]
        require(len(rest) <= MAX_LINE_BYTES, f"{path} has a line of over {MAX_LINE_BYTES >> 20} MiB.")
        if end:
            yield _plain(text[:end])
    if rest:
        yield _plain(rest + b"\n")


def _plain(text: bytes) -> bytes:
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if text.isascii():
        return text
    return text.replace(codecs.BOM_UTF8, b"").replace("\N{NO-BREAK SPACE}".encode(), b" ")
