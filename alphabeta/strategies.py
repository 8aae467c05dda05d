"""Hypothesis strategies for small, awkward problems, and a test that an s-step method equals its classical form."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from alphabeta.kernels.arrays import Floats

__all__ = ["Case", "assert_equivalent", "cases", "data_sets", "round_lengths"]


class Case(NamedTuple):
    X: Floats
    y: Floats
    lam: float
    s: int  # may exceed the iterations, and need not divide them
    block: int  # at most the samples, and at most the features
    iterations: int
    seed: int


@st.composite
def data_sets(draw: Any, classes: bool = False) -> tuple[Floats, Floats]:
    """Up to 30 samples by 20 features, dense or mostly zeros, some with a repeated row or an empty row or column.

    With `classes` the labels are -1 and +1, and both occur.
    """
    samples, features = draw(st.integers(2, 30)), draw(st.integers(1, 20))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    density = draw(st.sampled_from([0.4, 1.0, 0.1]))
    a = random.standard_normal((samples, features)) * (random.random((samples, features)) < density)
    if draw(st.booleans()):
        a[random.integers(samples)] = a[random.integers(samples)]
    if draw(st.booleans()):
        a[random.integers(samples)] = 0
    if draw(st.booleans()):
        a[:, random.integers(features)] = 0
    y = random.standard_normal(samples)
    return a, np.where(y > np.median(y), 1.0, -1.0) if classes else y


def round_lengths() -> st.SearchStrategy[int]:
    """Values of s."""
    return st.one_of(st.integers(1, 12), st.sampled_from([25, 33, 100]))


@st.composite
def cases(draw: Any, classes: bool = False) -> Case:
    a, y = draw(data_sets(classes))
    lam, block = draw(st.sampled_from([0.03, 0.002, 0.5, 20.0])), draw(st.integers(1, min(*a.shape, 9)))
    return Case(a, y, lam, draw(round_lengths()), block, draw(st.integers(1, 60)), draw(st.integers(0, 2**32 - 1)))


def assert_equivalent(
    classical: Callable[[Case], Any],
    s_step: Callable[[Case], Any],
    *,
    classes: bool = False,
    tolerance: float = 1e-10,
    examples: int = 100,
) -> None:
    """Raises AssertionError, with a shrunk case, unless both return the same array for every case.

    The cases are the same on every run and every rank. The tolerance is relative to the largest classical value, or 1.
    """

    @settings(
        max_examples=examples, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(cases(classes))
    def equivalent(case: Case) -> None:
        expected, found = (
            np.asarray(one(case._replace(X=case.X.copy(), y=case.y.copy()))) for one in (classical, s_step)
        )
        scale = max(np.abs(expected).max(initial=0.0), 1.0)
        np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale, equal_nan=False, strict=True)

    equivalent()
