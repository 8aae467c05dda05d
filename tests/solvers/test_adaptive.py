"""A run that retunes its rounds has the classical iterates, and its tuner finds the best length."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

import alphabeta
from alphabeta.api.inputs import job_of
from alphabeta.errors import InputError
from alphabeta.machine.files import load_machine
from alphabeta.machine.network import Network
from alphabeta.simulation.engine import replay
from alphabeta.simulation.program import program_of
from alphabeta.solvers.tuner import RoundCost, Tuner
from alphabeta.spec.methods import METHODS
from alphabeta.spec.rules import USUAL_LENGTHS
from alphabeta.theory.families import check_trace
from tests.support import adaptive_tasks
from tests.support.cases import VARIANTS, cases, hessian_cases
from tests.support.helpers import cli

S_STEP_VARIANTS = [variant for variant in VARIANTS if METHODS[variant[0]].takes("s")]
DATA = "synthetic:uniform:60,20,0.3"


def assert_sound(trace):
    assert [check for check in check_trace(trace) if not check.ok] == []
    machine = load_machine("reference")
    assert 0 < replay(program_of(trace, machine, 7), Network(machine, 7)).seconds < 1


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * max(1, np.abs(expected).max()))


@given(drawn=st.data(), seed=st.integers(0, 1000))
def test_any_changes_of_s_keep_the_classical_iterates_and_a_sound_trace(pool, drawn, seed):
    data, job, ranks = drawn.draw(cases(*drawn.draw(st.sampled_from(S_STEP_VARIANTS))))
    job = replace(job, s=1)
    expected, _ = pool.run(ranks, adaptive_tasks.solve, data, job, None)[0]
    results = pool.run(ranks, adaptive_tasks.solve, data, job, seed)
    for answer, _ in results:
        assert_close(answer, expected)
    assert_sound(results[0][1])


@given(drawn=st.data(), seed=st.integers(0, 1000))
def test_it_stops_where_s_1_does_also_across_a_resume(pool, tmp_path_factory, drawn, seed):
    data, job, ranks = drawn.draw(cases(*drawn.draw(st.sampled_from(S_STEP_VARIANTS))))
    first_leg = replace(job, s=1, tol=1e-4, check_every=drawn.draw(st.integers(2, 20)))
    whole = replace(first_leg, iterations=job.iterations + drawn.draw(st.integers(1, 60)))
    expected, fixed = pool.run(ranks, adaptive_tasks.solve, data, whole, None)[0]
    path = tmp_path_factory.mktemp("legs") / "run.npz"
    _, trace = pool.run(ranks, adaptive_tasks.solve, data, first_leg, seed, path)[0]
    if trace.gap > whole.tol:
        answer, trace = pool.run(ranks, adaptive_tasks.solve, data, whole, seed + 1, path)[0]
        assert trace.first_iteration + trace.iterations == fixed.iterations
        assert_close(answer, expected)
    assert_sound(trace)


@given(drawn=st.data(), seed=st.integers(0, 1000))
def test_any_changes_of_k_keep_the_iterates(pool, drawn, seed):
    variant = drawn.draw(st.sampled_from([("sfista", "lasso"), ("prox-newton", "logistic")]))
    data, job, ranks = drawn.draw(hessian_cases(*variant))
    job = replace(job, k=1)
    expected, _ = pool.run(ranks, adaptive_tasks.solve, data, job, None)[0]
    answer, trace = pool.run(ranks, adaptive_tasks.solve, data, job, seed)[0]
    assert_close(answer, expected)
    assert_sound(trace)


def test_a_trace_with_other_retunings_than_its_run_had_fails(pool):
    job = job_of("bcd", {"iterations": 200, "tol": 0})
    _, trace = pool.run(2, adaptive_tasks.solve, DATA, job, 0)[0]
    assert len({length for _, length in trace.retunings}) > 2
    trace.retunings = [(0, trace.plan.job.s)]
    assert "rounds" in [check.name for check in check_trace(trace) if not check.ok]


@pytest.mark.parametrize(
    ("retunings", "message"),
    [([[3, 4]], "do not cover"), ([[0, 4], [9, 1], [9, 2]], "do not cover"), ([[0, 2]], "reach 2, and its plan 4")],
)
def test_damaged_retunings_are_refused(tmp_path, retunings, message):
    path = tmp_path / "trace.json"
    alphabeta.solve(DATA, method="bcd", s=4, iterations=40, tol=0, trace=True).trace.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"retunings": retunings}))
    with pytest.raises(InputError, match=message):
        alphabeta.Trace.load(path)


@pytest.mark.parametrize(("method", "knob"), [("dcd", "s"), ("sfista", "k")])
@pytest.mark.parametrize("machine", [[], ["--machine", "archer2"]])
def test_the_command_reports_the_length_and_its_trace_validates(tmp_path, method, knob, machine):
    trace = tmp_path / "run.json"
    job = [DATA, "--method", method, "--lam", 0.01, "--json"]
    found = cli("solve", *job, f"-{knob}", "adaptive", *machine, "--trace", trace).json
    fixed = cli("solve", *job).json
    assert found["iterations"] == fixed["iterations"]
    assert found["objective"] == pytest.approx(fixed["objective"], rel=1e-10)
    assert found[knob] in [length for _, length in alphabeta.Trace.load(trace).retunings]
    assert alphabeta.validate(trace).ok


def test_with_no_method_it_takes_one_that_has_s():
    solution = alphabeta.solve(DATA, problem="ridge", s="adaptive")
    assert METHODS[solution.method].takes("s")
    assert solution.converged
    assert "it settled on s = " in repr(solution)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sfista", "S": "adaptive"}, "cannot be adaptive. Use S='auto'"),
        ({"method": "newton", "s": "adaptive"}, "newton has no s"),
        ({"method": "bcd", "gram": "kept", "s": "adaptive"}, "has no s"),
    ],
)
def test_what_cannot_be_retuned_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        alphabeta.solve(DATA, **options)


# The tuner, on made-up machines.

LENGTHS = [length for length in USUAL_LENGTHS if length <= 2048]


def words(length):
    return length * (length + 1) / 2


def smooth(alpha):
    return lambda length: RoundCost(2e-7 * length + 4e-9 * words(length), alpha + 2e-9 * words(length))


def stepped(length):
    """The allreduce is 20 times slower from 2,000 words on, and nothing predicts that."""
    return RoundCost(2e-7 * length + 4e-9 * words(length), 1e-4 if words(length) < 2000 else 2e-3)


def pace(truth, length):
    return truth(length).seconds / length


def tuned(phases, predicted=None):
    """The iterations done in each phase, which is a machine and its seconds."""
    predicted = predicted or smooth(0.0)
    random = np.random.default_rng(0)
    tuner = Tuner({length: predicted(length) for length in LENGTHS}, phases[0][0](1).network)
    done = []
    for truth, seconds in phases:
        end = tuner.elapsed + seconds
        began = tuner.elapsed
        iterations = 0
        while tuner.elapsed < end:
            tuner.observe_latency(truth(1).network)
            for stint in tuner.next_stints():
                noise = math.exp(0.05 * random.standard_normal())
                tuner.observe(stint, RoundCost(*(noise * part for part in truth(stint.length))))
                iterations += stint.length * stint.rounds
        done.append((tuner.elapsed - began) / iterations / min(pace(truth, length) for length in LENGTHS))
    return done


@pytest.mark.parametrize("truth", [smooth(1e-6), smooth(3e-5), smooth(2e-3), stepped])
@pytest.mark.parametrize("error", [1, 5, 0.2])
def test_the_tuner_is_near_the_best_fixed_length(truth, error):
    def predicted(length):
        compute, network = smooth(0.0)(length)
        return RoundCost(compute * error, network / error)

    (slowdown,) = tuned([(truth, 2.0)], predicted)
    assert slowdown < 1.06


@pytest.mark.parametrize("alphas", [(2e-5, 2e-3), (2e-3, 2e-5), (1e-6, 1e-5)])
def test_the_tuner_follows_a_network_that_changes(alphas):
    before, after = map(smooth, alphas)
    kept_length = min(LENGTHS, key=lambda length: pace(before, length))
    assert pace(after, kept_length) > 1.3 * min(pace(after, length) for length in LENGTHS)
    *_, later = tuned([(before, 2.0), (after, 1.0), (after, 2.0)])
    assert later < 1.06


def test_one_long_stall_does_not_send_the_tuner_to_longer_rounds():
    truth = smooth(2e-3)

    def stalled(length):
        return truth(length)._replace(network=50 * truth(length).network)

    *_, later = tuned([(truth, 1.0), (stalled, 1e-6), (truth, 2.0)])
    assert later < 1.06
