import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import chisquare

from alphabeta.data.blocks import surveyed
from alphabeta.kernels.elementary import exp, log_sum
from alphabeta.kernels.rows import add_all, dot_all, rows_of
from alphabeta.kernels.small import _largest_of_many
from alphabeta.kernels.stream import drawn
from alphabeta.kernels.tally import SETUP, new_tally
from alphabeta.parallel.world import World
from alphabeta.solvers import design
from alphabeta.solvers.meter import Meter
from alphabeta.spec.families import checked, make_plan
from alphabeta.spec.job import Job, Shape
from tests.support import tasks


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
    made = make_plan(checked(Job(method="bcd", block=block, seed=7)), Shape(10, 17, 170), 1)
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


@numba.njit
def _exp_and_logs(x):
    return exp(-x), log_sum(0.0, x), log_sum(1.0, x), log_sum(1.0, -x / (1 + x))


def test_exp_and_log_are_right_to_the_last_bits():
    x = np.concatenate([np.geomspace(1e-300, 700, 3000), np.linspace(0.01, 3, 1000)])
    wide = np.longdouble  # NumPy's own last bits of a double depend on the processor
    expected = np.array([np.exp(wide(-x)), np.log(wide(x)), np.log1p(wide(x)), np.log1p(wide(-x / (1 + x)))]).T
    np.testing.assert_allclose([_exp_and_logs(one) for one in x], expected, rtol=1e-15)


@pytest.mark.parametrize("dense", [True, False])
def test_row_products_of_every_length(dense):
    random = np.random.default_rng(0)
    for width in range(1, 42):
        a, x, z = random.standard_normal((3, width)), random.standard_normal(width), random.standard_normal(3)
        rows, products, padded = rows_of(a if dense else sparse.csr_array(a)), np.empty(3), np.zeros(width + 4)
        dot_all(rows, x, products, new_tally(), 0)
        add_all(rows, z, padded, new_tally(), 0)
        np.testing.assert_allclose([*products, *padded], [*a @ x, *z @ a, 0, 0, 0, 0], atol=1e-13)


@pytest.mark.parametrize("width", [1, 8191, 8192, 8193, 20_001])
def test_long_dense_rows_are_added_whole(width):
    matrix, vector = np.random.default_rng(0).standard_normal((2, width)), np.zeros(width + 1)
    add_all(rows_of(matrix), np.array([2.0, -1.0]), vector, new_tally(), SETUP)
    assert (vector == np.append(2 * matrix[0] - matrix[1], 0)).all()


@pytest.mark.parametrize(
    "arrange", [np.asarray, np.asfortranarray, lambda a: np.repeat(a, 2, 1)[:, ::2], sparse.csr_array]
)
@pytest.mark.parametrize("middle", [0.0, -0.0, 5e-324, -9.0])
def test_a_survey_counts_what_is_not_zero(arrange, middle):
    matrix, in_columns = np.array([[1.0, middle, 3.0], [-4.0, 2.0, 1.0]]), np.ones(4, np.int64)
    _, in_rows, largest = surveyed(arrange(matrix), in_columns)
    assert (in_rows.tolist(), in_columns.tolist()) == ([2 + bool(middle), 3], [3, 2 + bool(middle), 3, 1])
    assert largest == max(4.0, abs(middle))


@pytest.mark.parametrize("threads", [1, 3])
def test_chosen_columns_of_long_sparse_rows_give_the_new_rows_of_the_gram_matrix(monkeypatch, threads):
    monkeypatch.setattr(design, "THREAD_ENTRIES", 1)
    random = np.random.default_rng(0)
    dense = random.normal(size=(9, 300)) * (random.random((9, 300)) < np.linspace(0, 1, 9)[:, None])
    weights = random.random(9)
    chosen = random.permutation(300)[:200]
    chosen[120:].sort()
    meter = Meter(World(), threads, new_tally(), np.zeros(0))
    columns = design.Design.of(sparse.csr_array(dense), threads, meter).only(chosen, 120)
    packed = np.zeros(design.triangle(200) - design.triangle(120))
    columns.add_gram(weights, True, 120, packed)
    gram = dense[:, chosen].T * weights @ dense[:, chosen]
    assert packed == pytest.approx(gram[np.tril_indices(200)][design.triangle(120) :], abs=1e-12)
