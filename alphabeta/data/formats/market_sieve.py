"""The compiled sieve of Matrix Market text. A row's entries may be anywhere, so a sample must look at every line."""

from alphabeta.data.formats.libsvm_scanner import read_number
from alphabeta.kernels.arrays import Bytes, Ints
from alphabeta.kernels.jit import compiled, inlined

_NEWLINE, _SPACE, _TAB, _PERCENT = b"\n \t%"


@inlined
def _after_spaces(text: Bytes, at: int) -> int:
    while text[at] in (_SPACE, _TAB):
        at += 1
    return at


@inlined
def _is_wanted(row: float, chosen: Bytes, length: int, height: int) -> bool:
    """`row` counts from 1. A faulty one is wanted too, so that the reader can say what is wrong with it."""
    if not 1 <= row <= height:
        return True
    return chosen[int(row - 1) // length] != 0


@compiled
def sift(
    text: Bytes, chosen: Bytes, length: int, height: int, indices: int, entry: int, kept: Bytes, places: Ints
) -> tuple[int, int, int]:
    """Copies to `kept` the lines whose row is in a chosen unit of `length` rows.

    The first `indices` numbers on a line may name its row. With none, that follows from the entry's number, which for
    the first is `entry`. `places` gets each kept line's number in the text, and its entry's, in turn.
    Returns the lines kept, their bytes, and the next entry's number.
    """
    at = line = count = size = 0
    while at < len(text):
        start = at = _after_spaces(text, at)
        is_entry = text[at] not in (_NEWLINE, _PERCENT)
        wanted = False
        if is_entry and indices == 0:
            wanted = _is_wanted(entry % height + 1.0, chosen, length, height)
        elif is_entry:
            for _ in range(indices):
                at, row = read_number(text, _after_spaces(text, at))
                wanted |= _is_wanted(row, chosen, length, height)
        while text[at] != _NEWLINE:
            at += 1
        at += 1
        if wanted:
            for place in range(start, at):
                kept[size] = text[place]
                size += 1
            places[2 * count] = line
            places[2 * count + 1] = entry
            count += 1
        entry += is_entry
        line += 1
    return count, size, entry
