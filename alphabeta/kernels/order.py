"""The order in which a thread visits items in an epoch: buckets dealt out at random, each shuffled within."""

from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Bytes, Indices
from alphabeta.kernels.jit import compiled, inlined
from alphabeta.kernels.stream import bits

LONGEST_REST = 6  # an item that has not moved on this many visits sits out 31 epochs in 32


class Deck(NamedTuple):
    """Some consecutive buckets, and the places in their shuffled order that fall to one thread."""

    seed: int
    bucket: int
    items: int  # of the rank
    first: int  # bucket
    buckets: int
    start: int  # place
    stop: int


def new_deck(seed: int, bucket: int, items: int, thread: int, threads: int, islands: int) -> Deck:
    """Threads and buckets are split into `islands` for good; each island deals its buckets out afresh."""
    each, total = threads // islands, -(-items // bucket)
    island, seat = divmod(thread, each)
    first, last = total * island // islands, total * (island + 1) // islands
    count = last - first
    return Deck(seed, bucket, items, first, count, count * seat // each, count * (seat + 1) // each)


@inlined
def _shuffled(place: int, count: int, width: int, key: int) -> int:
    """A permutation of range(count) that needs no table, so that threads deal without waiting for each other.

    Each step is one-to-one on numbers of `width` bits, and those that fall outside go round again.
    """
    mask, half = (1 << width) - 1, (width + 1) >> 1
    while True:
        for turn in range(3):
            word = bits(key, turn)
            place = (place * (word | 1) + (word >> 21)) & mask
            place ^= place >> half
        if place < count:
            return place


@compiled
def visiting_order(deck: Deck, epoch: int, rested: Bytes, order: Indices) -> int:
    """Fills `order` and returns its length. `rested`, unless empty, has each item's visits since it last moved."""
    key, width, count = bits(deck.seed, epoch), 2, 0
    while deck.buckets > 1 << width:
        width += 1
    awake = 1
    while awake < LONGEST_REST and not (epoch >> (awake - 1)) & 1:
        awake += 1
    for place in range(deck.start, deck.stop):
        first, begun = (deck.first + _shuffled(place, deck.buckets, width, key + deck.first)) * deck.bucket, count
        for item in range(first, min(first + deck.bucket, deck.items)):
            order[np.uint64(count)] = item
            count += not len(rested) or rested[np.uint64(item)] <= awake
        for slot in range(begun + 1, count):
            chance = bits(key, 3 + first + slot - begun) >> 22
            here, there = np.uint64(slot), np.uint64(begun + (chance * (slot - begun + 1) >> 31))
            order[here], order[there] = order[there], order[here]
    return count
