"""One run of a pilot, which can be taken further; and the iterations that its gaps so far point to."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from alphabeta.solvers.driver import Driver
from alphabeta.solvers.run import Run

Curve = list[tuple[int, float]]  # an iteration, and the gap there

_GROWTH = 0.25  # of its iterations so far, that a trial adds at a time
_POWER = 0.8
_MOST_EXTENSION = math.log(1000)  # for a gap that has hardly fallen, which says little
_EXTRAPOLATION_SPREAD = 0.5  # for each factor of e by which a run is extended


class Need(NamedTuple):
    """The iterations after which the gap is at the tolerance."""

    iterations: float
    spread: float = 0.0  # the standard deviation of their logarithm
    is_extrapolated: bool = False
    reaches: bool = True  # if not, the run ends here above the tolerance


class Trial:
    """`cost` gives the seconds that the run so far would take on the reference machine.

    Budgets are in those seconds and not on the clock, so that the same question always gets the same answer.
    """

    def __init__(self, run: Run, cost: Callable[[Driver], float]) -> None:
        self.run = run
        self.driver = Driver(run)
        self.curve: Curve = [(0, 1.0)]
        self.cost = cost
        self.spent = 0.0

    @property
    def ended(self) -> bool:
        return self.driver.ended

    def go_on(self) -> None:
        """To a stopping test."""
        run = self.run
        interval = run.rules.check_interval or 1
        goal = run.iterations + interval * max(int(_GROWTH * run.iterations / interval), 1)
        known = len(self.curve)
        while not self.ended and (run.iterations < goal or len(self.curve) == known):
            self._advance(max(goal - run.iterations, interval))
        self.spent = self.cost(self.driver)

    def _advance(self, most: int) -> None:
        run = self.run
        checks = self.driver.checks
        self.driver.advance(most)
        is_tested = self.driver.checks > checks or (run.tests_alone and run.gap >= 0)
        if is_tested and run.iterations > self.curve[-1][0]:
            self.curve.append((run.iterations, run.gap))
        elif is_tested:
            self.curve[-1] = (run.iterations, run.gap)

    @property
    def need(self) -> Need:
        tol = self.run.plan.tol
        if self.driver.reached:
            return Need(crossing(self.curve, tol))
        if self.ended:
            return Need(self.run.iterations, reaches=not tol)
        return extrapolated(self.curve, tol)


def _falls(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """The iterations, and the logarithm of the factor by which the least gap so far is below 1."""
    iterations, gaps = np.array(curve).T
    gaps[0] = max(gaps[:2])  # a dual objective below zero makes a gap above 1, whose fall counts too
    least = np.minimum.accumulate(np.clip(gaps, 1e-300, None))
    return iterations, -np.log(least)


def crossing(curve: Curve, tol: float) -> float:
    """Where the gap's logarithm crosses the tolerance, which varies less than where a test happens to find it."""
    iterations, falls = _falls(curve)
    return max(float(np.interp(-math.log(tol), falls[-2:], iterations[-2:])), 1.0)


def extrapolated(curve: Curve, tol: float) -> Need:
    """The fall after k iterations is taken to be a + b·k^p, fitted to the second half of the run.

    p would be 1 for linear convergence, which most runs reach only late. Fitting p too predicts no better.
    """
    iterations, falls = _falls(curve)
    done = float(iterations[-1])
    recent = float(falls[-1] - np.interp(done / 2, iterations, falls))
    extension = _MOST_EXTENSION
    if tol and recent > 0:
        remaining = max(-math.log(tol) - falls[-1], 0.0)
        extension = min(math.log1p(remaining * (1 - 2**-_POWER) / recent) / _POWER, _MOST_EXTENSION)
    return Need(done * math.exp(extension), _EXTRAPOLATION_SPREAD * extension, is_extrapolated=True)
