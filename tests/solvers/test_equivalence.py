"""Every s-step method equals its classical form, and every trace obeys the theory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from alphabeta.machine.files import load_machine
from alphabeta.machine.network import Network
from alphabeta.simulation.engine import replay
from alphabeta.simulation.program import program_of
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.theory.families import check_trace
from tests.support import classical, tasks
from tests.support.cases import VARIANTS, cases


def assert_classical(pool, data, job, ranks):
    expected = classical.answer(*data, job)
    for found in pool.run(ranks, tasks.iterate, data, job):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * max(1, np.abs(expected).max()))


@pytest.mark.parametrize("variant", VARIANTS, ids="/".join)
@given(drawn=st.data())
def test_iterates_equal_the_classical_method(pool, variant, drawn):
    assert_classical(pool, *drawn.draw(cases(*variant)))


@pytest.mark.parametrize("variant", VARIANTS, ids="/".join)
@given(drawn=st.data())
def test_every_trace_validates_and_replays(pool, variant, drawn):
    data, job, ranks = drawn.draw(cases(*variant))
    if drawn.draw(st.booleans()):
        job = replace(job, tol=1e-3, check_every=job.s + drawn.draw(st.integers(0, 9)))
    _, trace = pool.run(ranks, tasks.solve, data, job)[0]
    assert [check for check in check_trace(trace) if not check.ok] == []
    machine, target = load_machine("reference"), drawn.draw(st.sampled_from([ranks, 1, 7]))
    assert 0 < replay(program_of(trace, machine, target), Network(machine, target)).seconds < 1


@pytest.mark.parametrize(("method", "layout"), [("bcd", "samples"), ("bdcd", "samples"), ("sgd", "samples")])
def test_collectives_through_mpi4py_agree_with_the_direct_calls(pool, method, layout):
    job = checked(Job(method=method, layout=layout, s=5, block=2, iterations=40))
    direct = pool.run(3, tasks.iterate, "synthetic:uniform:50,20,0.3", job)
    np.testing.assert_array_equal(pool.run(3, tasks.iterate_through_mpi4py, "synthetic:uniform:50,20,0.3", job), direct)


@pytest.mark.parametrize(("s", "storage"), [(7, "dense"), (40, "dense"), (40, "sparse")])
def test_rows_wider_than_a_panel(pool, s, storage):
    random = np.random.default_rng(0)
    data = random.standard_normal((30, 2500)), random.standard_normal(30)
    assert_classical(pool, data, checked(Job(method="bdcd", s=s, iterations=90, storage=storage)), 2)


@pytest.mark.parametrize("method", ["bcd", "acc-bcd", "dcd"])
def test_a_run_stops_at_the_same_iteration_for_every_s(pool, method):
    jobs = [checked(Job(method=method, s=s, lam=0.01)) for s in (1, 7, 64)]
    first, *others = (pool.run(2, tasks.solve, "synthetic:uniform:80,30,0.3", job)[0][0] for job in jobs)
    assert first.converged
    for other in others:
        assert other.iterations == first.iterations
        np.testing.assert_allclose(other.coef, first.coef, atol=1e-10)
