"""One rank's share of a text file, as chunks of whole lines; and faults in them, named by the file's line."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import IO, Any, TypeVar

from alphabeta.data.capacity import Budget
from alphabeta.data.source import Source
from alphabeta.errors import require
from alphabeta.parallel.world import World
from alphabeta.storage.archives import is_packed
from alphabeta.storage.files import decode, wide_encoding

T = TypeVar("T")

CHUNK_BYTES = 1 << 23
MAX_LINE_BYTES = 1 << 28
_HEAD_LINES, _HEAD_BLOCK, _HEAD_BYTES = 200, 1 << 16, 1 << 23
_LINE_END = re.compile(rb"\r\n|\r|\n")
_END_MARK = b"\x1a"  # DOS's


class LineError(Exception):
    """A fault on this line of a chunk, counted from 0."""

    def __init__(self, line: int, message: str) -> None:
        self.line, self.message = line, message


def head_lines(source: Source) -> list[str]:
    """Enough of the first lines to tell what they are, however many comments come first."""
    texts, useful = [], 0
    with source.content() as stream:
        for text in _whole_lines(source, _blocks(stream, _HEAD_BLOCK)):
            texts.append(text)
            useful += len(re.findall(rb"(?m)^[ \t]*[^\s#%]", text))
            if useful >= _HEAD_LINES or sum(map(len, texts)) >= _HEAD_BYTES * (1 if useful > 3 else 8):
                break
    return decode(b"".join(texts)).split("\n")[:-1]


def parse_chunks(source: Source, world: World, parse: Callable[[bytes], T], skip: int = 0) -> list[tuple[int, T]]:
    """Collective. This rank's parsed chunks after `skip` lines, each with the file's number of its first line."""
    parsed, lengths, faults, budget = [], [], [], Budget(source.name, world)
    with world.together():
        for key, text in chunks(source, world.rank, world.size, skip):
            lengths.append((key, text.count(b"\n")))
            try:
                parsed.append((key, budget.spend(parse(text))))
            except LineError as fault:
                faults.append((key, fault.line, fault.message))
                break
    lengths, faults = sorted(world.total(lengths)), sorted(world.total(faults))
    firsts = dict(zip(dict(lengths), accumulate((count for _, count in lengths), initial=skip + 1), strict=False))
    refuse_first(source, world, [(firsts[key] + line, message) for key, line, message in faults])
    return [(firsts[key], result) for key, result in parsed]


def refuse_first(source: Source, world: World, faults: list[tuple[int, str]]) -> None:
    """Collective. Of all ranks' faults, each with its line, the earliest is raised everywhere."""
    for line, message in sorted(world.total(faults)):
        with world.together():
            require(False, f"{source.name}, line {line}: {message}")


def chunks(source: Source, rank: int, ranks: int, skip: int = 0) -> Iterator[tuple[int, bytes]]:
    """Pairs of a key that orders the chunks of all ranks, and text whose every line ends in a line feed."""
    with source.stored() as stream:
        if ranks > 1 and not is_packed(stream.peek(8)) and not wide_encoding(stream.peek(8)):
            yield from _own_range(source, stream, rank, ranks, skip)
            return
    with source.content() as stream:
        for number, text in enumerate(_whole_lines(source, _blocks(stream, CHUNK_BYTES))):
            if skip:
                *skipped, text = text.split(b"\n", skip)
                skip -= len(skipped)
            if text and number % ranks == rank:
                yield number, text


def _own_range(source: Source, stream: IO[bytes], rank: int, ranks: int, skip: int) -> Iterator[tuple[int, bytes]]:
    size, begin = source.path.stat().st_size, 0
    for _ in range(skip):
        begin = _next_line(source, stream, begin)
    marks = (begin + (size - begin) * part // ranks for part in (rank, rank + 1))
    start, stop = (mark if mark == begin else _next_line(source, stream, mark) for mark in marks)
    stream.seek(start)
    blocks = (stream.read(min(CHUNK_BYTES, stop - at)) for at in range(start, stop, CHUNK_BYTES))
    for number, text in enumerate(_whole_lines(source, blocks)):
        yield start + number, text


def _next_line(source: Source, stream: IO[bytes], offset: int) -> int:
    """Where the first line that begins after this offset does."""
    at = offset
    while True:
        stream.seek(at)
        block = stream.read(4097)
        end = _LINE_END.search(block)
        if end and end.start() < 4096:
            return at + end.end()
        if len(block) <= 4096:
            return at + len(block)
        at += 4096
        _check_length(source, at - offset)


def _check_length(source: Source, length: int) -> None:
    limit = f"{MAX_LINE_BYTES >> 20} MiB"
    require(length <= MAX_LINE_BYTES, f"{source.name} has a line of over {limit}, the limit. Is it a data file?")


def _blocks(stream: Any, size: int) -> Iterator[bytes]:
    wide = wide_encoding(stream.peek(4))
    blocks = iter(lambda: stream.read(size), b"")
    return (text.encode() for text in codecs.iterdecode(blocks, wide)) if wide else blocks


def _whole_lines(source: Source, blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = bytearray()
    for block in blocks:
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1  # a last CR may be half of a CRLF
        if end:
            yield _plain(b"".join((rest, memoryview(block)[:end])))
            rest.clear()
        rest += memoryview(block)[end:]
        _check_length(source, len(rest))
    if rest := rest.removesuffix(_END_MARK):
        yield _plain(bytes(rest) + b"\n")


def _plain(text: bytes) -> bytes:
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if text.isascii():
        return text
    for odd, usual in (("\ufeff", ""), ("\N{NO-BREAK SPACE}", " "), ("\N{MINUS SIGN}", "-")):
        text = text.replace(odd.encode(), usual.encode())
    return text
