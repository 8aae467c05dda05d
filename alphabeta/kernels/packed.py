"""The buffer that a round reduces.

For drawn row i, buffer[offsets[i]:offsets[i + 1]] holds its products with the `reads` local vectors, and then
its products with the first rows of the round. A shorter round is a prefix of a full one.
"""

from typing import NamedTuple

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import view


class Packed(NamedTuple):
    buffer: Floats
    offsets: Ints
    reads: int


@view
def gram_row(packed: Packed, row: int) -> Floats:
    return packed.buffer[packed.offsets[row] + packed.reads : packed.offsets[row + 1]]
