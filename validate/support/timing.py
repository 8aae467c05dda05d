"""Timing things in turns, so that a drift of the machine's speed falls on all of them alike."""

import statistics
import time
from collections.abc import Callable, Hashable

Timer = Callable[[], float]  # runs something once, and returns its seconds


def seconds_of(action: Callable, *arguments: object, **named: object) -> float:
    began = time.perf_counter()
    action(*arguments, **named)
    return time.perf_counter() - began


def in_turns(timers: dict[Hashable, Timer], repeats: int, warm_up: bool = True) -> dict[Hashable, list[float]]:
    """Each timer's seconds, from passes of alternating direction."""
    if warm_up:
        for timer in timers.values():
            timer()
    found: dict[Hashable, list[float]] = {name: [] for name in timers}
    order = list(timers)
    for _ in range(repeats):
        for name in order:
            found[name].append(timers[name]())
        order.reverse()
    return found


def median_ratio(above: list[float], below: list[float]) -> float:
    """Of times from the same pass."""
    return statistics.median(one / other for one, other in zip(above, below, strict=True))
