"""A round's fixed costs are discounted only where the solver takes its short path."""

import numpy as np
import pytest

import alphabeta
from alphabeta.machine.compute import KERNELS
from alphabeta.machine.description import Rate

ITERATIONS = 61
# Only a round's fixed cost is charged: a microsecond, or 0.3 of it on the short path.
ROUNDS_ALONE = alphabeta.Machine(
    alpha=0.0, beta=0.0, kernels={name: Rate([1000.0 if name == "round" else 0.0]) for name in KERNELS}
)
RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((30, 6))
Y = np.sign(RANDOM.standard_normal(30))


@pytest.mark.parametrize(
    ("options", "microseconds"),
    [
        ({"method": "bcd"}, 0.3),
        ({"method": "dcd", "intercept": True}, 0.3),
        ({"method": "bcd", "intercept": True}, 1.0),
        ({"method": "bcd", "block": 2}, 1.0),
        ({"method": "prox-bcd", "problem": "group-lasso", "groups": 1}, 1.0),
    ],
)
def test_predictions_and_replays_charge_for_the_path_that_runs(options, microseconds):
    job = {"iterations": ITERATIONS, "tol": 0, **options}
    expected = pytest.approx(1e-6 * microseconds * ITERATIONS)
    predicted = alphabeta.predict(X, Y, machine=ROUNDS_ALONE, ranks=1, s=[1], **job)
    assert predicted.to_dict()["best"]["seconds"] == expected
    trace = alphabeta.solve(X, Y, trace=True, **job).trace
    assert alphabeta.replay(trace, machine=ROUNDS_ALONE).seconds == expected


def test_a_replayed_run_does_not_change_path_for_a_last_round_of_one_row():
    trace = alphabeta.solve(X, Y, method="bcd", s=3, iterations=ITERATIONS, tol=0, trace=True).trace
    assert alphabeta.replay(trace, machine=ROUNDS_ALONE).seconds == pytest.approx(21e-6)


def test_a_predicted_run_does_not_change_path_for_a_leftover_round_of_one_row():
    job = {"method": "bcd", "iterations": 60, "check_every": 4, "tol": 1e-300, "machine": ROUNDS_ALONE, "ranks": 1}
    prediction = alphabeta.predict(shape=X.shape, s=[1, 3], **job)
    assert [candidate.compute for candidate in prediction.candidates] == pytest.approx([60 * 0.3e-6, 30e-6])


def test_a_leftover_round_of_gathered_rows_has_an_allreduce_like_the_others():
    machine = alphabeta.Machine(alpha=1e-6, beta=0.0, gamma=1e-15)
    job = {"method": "sgd", "layout": "samples", "tol": 0, "machine": machine, "ranks": 2}
    best = alphabeta.predict(shape=X.shape, s=[3], iterations=4, **job).best
    assert best.latency == pytest.approx(4e-6)  # two rounds, each with an allgather and an allreduce
