"""How an allreduce's time goes on beyond the measured numbers of ranks, and how far off that may be.

docs/model.md gives the formulas. Times are in seconds, and an error is the logarithm of a ratio of two.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.curves import seconds_among
from alphabeta.machine.description import Curve

_ALIKE_SIZES = 2.0  # doublings of the size, over which an error at one size says something of another
_EXACT = 1e-9  # an error that is only rounding

Values = float | Floats


class Constants(NamedTuple):
    """What clusters have in common. `validate/networks.py` fits them, and a test holds FITTED to that fit."""

    growth: float  # of the latency, for a doubling of the ranks
    fading: float  # how much less a long message's time grows
    few: float  # the error of one smooth curve, at one doubling
    rough: float  # what the curves' roughness adds to it
    missed: float  # and their errors about each other
    reach: float  # the power of the doublings with which it grows

    def usual_growth(self, latency_share: Values, doublings: Values) -> Values:
        """The factor on a time, as on most clusters."""
        return (1 + self.growth * latency_share**self.fading * doublings / 2) ** 2

    def error(self, doublings: Values, count: Values, roughness: Values, miss: Values) -> Values:
        """Which is not exceeded nine times in ten. It is fitted as that quantile, so the tails need not be normal."""
        of_others = self.few**2 / count
        of_its_own = (self.rough * roughness) ** 2 + (1 - 1 / count) * (self.missed * miss) ** 2
        return doublings**self.reach * (of_others + of_its_own) ** 0.5


FITTED = Constants(growth=0.328, fading=0.199, few=0.465, rough=2.57, missed=1.22, reach=0.669)


class Trend:
    """Of curves in rank order. It blends their own line in log P with the usual growth."""

    def __init__(self, curves: list[Curve], constants: Constants) -> None:
        self.curves = curves
        self.constants = constants
        self.doublings = np.log2([curve.ranks for curve in curves])
        self.latencies = [1e-6 * min(curve.microseconds) for curve in curves]
        self.roughness = float(np.mean([_roughness(curve) for curve in curves]))
        sizes = curves[-1].bytes
        self._log_sizes = np.log2(sizes)

        # Each curve after the first, as the ones before it would have foretold it.
        seconds = np.array([self._seconds(size) for size in sizes]).T
        by_line = np.zeros((len(curves) - 1, len(sizes)))
        by_usual = np.zeros_like(by_line)
        for count in range(1, len(curves)):
            line, usual = self._guesses(seconds[:count], self.doublings[count])
            by_line[count - 1] = np.log(line / seconds[count])
            by_usual[count - 1] = np.log(usual / seconds[count])
        line_error = (np.abs(by_line[1:]).sum() + _EXACT) ** 2  # a line takes two curves
        usual_error = (np.abs(by_usual[1:]).sum() + _EXACT) ** 2
        self.line_weight = float(usual_error / (line_error + usual_error))
        errors = np.abs(self.line_weight * by_line + (1 - self.line_weight) * by_usual)
        for_a_doubling = errors / np.sqrt(np.maximum(np.diff(self.doublings), 1))[:, None]
        self._misses = for_a_doubling.sum(axis=0) / max(len(errors), 1)

    def seconds(self, ranks: int, size: float) -> float:
        """On more ranks than those of any curve."""
        line, usual = self._guesses(self._seconds(size), math.log2(ranks))
        return float(line**self.line_weight * usual ** (1 - self.line_weight))

    def miss(self, size: float) -> float:
        """The curves' mean error about each other for a doubling of the ranks, at sizes near this."""
        log_size = min(max(math.log2(max(size, 1)), self._log_sizes[0]), self._log_sizes[-1])
        weights = np.exp(-0.5 * ((self._log_sizes - log_size) / _ALIKE_SIZES) ** 2)
        return float(weights @ self._misses / weights.sum())

    def error(self, doublings: float, size: float) -> float:
        """At so many doublings or halvings of the ranks from the nearest curve."""
        return float(self.constants.error(doublings, len(self.curves), self.roughness, self.miss(size)))

    def _seconds(self, size: float) -> Floats:
        return np.array([seconds_among(self.curves, curve, size) for curve in self.curves])

    def _guesses(self, seconds: Floats, wanted: float) -> tuple[Floats, Floats]:
        """By the line and by the usual growth, from the first curves' seconds[curve] or seconds[curve, size]."""
        count = len(seconds)
        doublings = self.doublings[:count]
        beyond = wanted - doublings[-1]
        last = seconds[-1]
        usual = last * self.constants.usual_growth(self.latencies[count - 1] / last, beyond)
        if count == 1:
            return usual, usual
        # A tree gains one step between nodes with each doubling, so the time is a line in log P.
        centred = doublings - doublings.mean()
        slope = np.maximum(centred @ seconds / (centred @ centred), 0.0)
        # The last curve's departure from the line is part real and part the luck of that job's placement.
        departure = last - seconds.mean(axis=0) - slope * centred[-1]
        return last - min(beyond, 1) * departure / 2 + slope * beyond, usual


def _roughness(curve: Curve) -> float:
    """The mean error of a time that is read off its two neighbours. It is 0 for α + βw."""
    if len(curve.bytes) < 3:
        return 0.0
    sizes = np.array(curve.bytes)
    times = np.array(curve.microseconds)
    along = (sizes[1:-1] - sizes[:-2]) / (sizes[2:] - sizes[:-2])
    between = times[:-2] + along * (times[2:] - times[:-2])
    return float(np.abs(np.log(between / times[1:-1])).mean())


def trend_of(curves: list[Curve], ranks_per_node: int) -> Trend:
    """Of the curves on whole nodes, or of all if none left its node."""
    if curves[-1].ranks > ranks_per_node:
        curves = [curve for curve in curves if curve.ranks >= ranks_per_node]
    return _kept_trend(tuple((curve.ranks, tuple(curve.bytes), tuple(curve.microseconds)) for curve in curves), FITTED)


@functools.lru_cache(maxsize=32)
def _kept_trend(curves: tuple[tuple[int, tuple[int, ...], tuple[float, ...]], ...], constants: Constants) -> Trend:
    """The planner asks for every placement and every size."""
    return Trend([Curve(ranks, list(sizes), list(times)) for ranks, sizes, times in curves], constants)


def estimate(curves: list[Curve], ranks: int, size: float, ranks_per_node: int) -> float | None:
    """From curves in rank order; None where they give no line to follow."""
    if curves[0].ranks <= ranks <= curves[-1].ranks:
        seconds = [seconds_among(curves, curve, size) for curve in curves]
        return float(np.interp(math.log2(ranks), np.log2([curve.ranks for curve in curves]), seconds))
    if ranks < curves[0].ranks or curves[-1].ranks <= ranks_per_node:
        return None
    trend = trend_of(curves, ranks_per_node)
    if len(trend.curves) < 2:
        return None
    return trend.seconds(ranks, size)


def least_seconds(curves: list[Curve], ranks: int, size: float, ranks_per_node: int) -> float:
    """Beyond a single curve between nodes. A schedule alone falls short on many nodes, since it knows no contention."""
    if not ranks > curves[-1].ranks > ranks_per_node:
        return 0.0
    return trend_of(curves, ranks_per_node).seconds(ranks, size)


def held_out(curves: list[Curve], ranks_per_node: int) -> Iterator[tuple[Curve, Floats, Curve]]:
    """Each curve that those of fewer ranks can foretell, with their estimate of it and the nearest of them."""
    for count, target in enumerate(curves[2:], start=2):
        guesses = [estimate(curves[:count], target.ranks, size, ranks_per_node) for size in target.bytes]
        if None not in guesses:
            yield target, np.array(guesses), curves[count - 1]
