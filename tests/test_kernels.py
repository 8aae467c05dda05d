import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from alphabeta.job import Job, Shape, plan
from alphabeta.kernels.small import _largest_of_many
from alphabeta.kernels.stream import drawn
from alphabeta.kernels.tally import new_tally
from alphabeta.options import checked
from tests import tasks


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([0.0, 1.0, 1 + 1e-9, 1 - 1e-15, 0.3, 1e-12]), min_size=2, max_size=20),
    st.sampled_from([1.0, 1e-150, 1e150]),
    st.integers(0, 1000),
)
def test_largest_eigenvalue_of_clustered_spectra(spectrum, scale, seed):
    size = len(spectrum)
    basis = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, size)))[0] if seed else np.eye(size)
    matrix = np.tril(scale * (basis * spectrum) @ basis.T)
    found = _largest_of_many(matrix, size, np.zeros(size), new_tally())
    assert found == pytest.approx(scale * max(spectrum), rel=1e-13, abs=0)


@pytest.mark.parametrize("block", [1, 5])
def test_the_stream_is_uniform_and_resumes_anywhere(block):
    made = plan(checked(Job(method="bcd", block=block, seed=7)), Shape(10, 17, 170), 1)
    items, _ = drawn(made, 0, 20_000)
    assert chisquare(np.bincount(items)).pvalue > 1e-3
    assert (np.diff(np.sort(items.reshape(-1, block)), axis=1) > 0).all()
    np.testing.assert_array_equal(drawn(made, 123, 50)[0], items[123 * block : 173 * block])


@pytest.mark.parametrize(
    ("storage", "layout", "intercept"), [("dense", "samples", False), ("sparse", "features", True)]
)
def test_condition_number(pool, storage, layout, intercept):
    random = np.random.default_rng(0)
    a, y = random.random((30, 12)), random.random(30)
    job = checked(Job(method="bcd", s=5, block=2, iterations=5, storage=storage, layout=layout, intercept=intercept))
    result, trace = pool.run(3, tasks.solve, (a, y), job, True)[0]
    rows = (a - intercept * a.mean(axis=0))[:, drawn(trace.plan, 0, 5)[0]]
    assert result.conditions == [(5, pytest.approx(np.linalg.cond(rows.T @ rows / 30 + job.lam * np.eye(10))))]
