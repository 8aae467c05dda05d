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
    threads_each = threads // islands
    island, place = divmod(thread, threads_each)
    all_buckets = -(-items // bucket)
    first = all_buckets * island // islands
    buckets = all_buckets * (island + 1) // islands - first
    start = buckets * place // threads_each
    stop = buckets * (place + 1) // threads_each
    return Deck(seed, bucket, items, first, buckets, start, stop)


@inlined
def _shuffled(place: int, count: int, width: int, key: int) -> int:
    """A permutation of range(count) that needs no table, so that threads deal without waiting for each other.

    Each step is one-to-one on numbers of `width` bits, and those that fall outside go round again.
    """
    mask = (1 << width) - 1
    half = (width + 1) >> 1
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
    key = bits(deck.seed, epoch)
    width = 2
    while deck.buckets > 1 << width:
        width += 1
    awake = 1
    while awake < LONGEST_REST and not (epoch >> (awake - 1)) & 1:
        awake += 1
    count = 0
    for place in range(deck.start, deck.stop):
        bucket = deck.first + _shuffled(place, deck.buckets, width, key + deck.first)
        first = bucket * deck.bucket
        begun = count
        for item in range(first, min(first + deck.bucket, deck.items)):
            order[np.uint64(count)] = item
            is_visited = not len(rested) or rested[np.uint64(item)] <= awake
            count += is_visited  # a sum, since a branch here would often be mispredicted
        for slot in range(begun + 1, count):
            chance = bits(key, 3 + first + slot - begun) >> 22
            here = np.uint64(slot)
            there = np.uint64(begun + (chance * (slot - begun + 1) >> 31))
            order[here], order[there] = order[there], order[here]
    return count
