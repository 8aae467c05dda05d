"""Timing the phases of a round. A round can be shorter than the clock's own cost, so only some are timed."""

from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.jit import inlined
from alphabeta.kernels.native import nanoseconds
from alphabeta.kernels.tally import PHASES

_SPACING = 50_000  # nanoseconds between timed rounds
# The marks: rounds until the next timed one; the times of its start and of its last lap; and the clock's own cost.
_WAIT, _BEGAN, _LAST, _COST = range(4)


class Stopwatch(NamedTuple):
    spent: Floats  # nanoseconds in each phase of the timed rounds
    marks: Ints


def new_stopwatch(running: bool) -> Stopwatch:
    marks = np.zeros(4, np.int64)
    if not running:
        marks[_WAIT] = 2**62
    return Stopwatch(np.zeros(len(PHASES)), marks)


@inlined
def begin(watch: Stopwatch) -> bool:
    """Whether this round is timed."""
    watch.marks[_WAIT] -= 1
    if watch.marks[_WAIT] > 0:
        return False
    nanoseconds()  # brings the clock's code back into the cache
    watch.marks[_BEGAN] = nanoseconds()
    watch.marks[_LAST] = nanoseconds()
    watch.marks[_COST] = watch.marks[_LAST] - watch.marks[_BEGAN]
    return True


@inlined
def lap(watch: Stopwatch, timed: bool, phase: int) -> None:
    if timed:
        now = nanoseconds()
        watch.spent[phase] += max(now - watch.marks[_LAST] - watch.marks[_COST], 0)
        watch.marks[_LAST] = now


@inlined
def end(watch: Stopwatch, timed: bool) -> None:
    if timed:
        watch.marks[_WAIT] = _SPACING // max(watch.marks[_LAST] - watch.marks[_BEGAN], 1)
