"""A family that is registered from outside the package solves, resumes, validates, replays and is predicted."""

import numpy as np
import pytest

import alphabeta
from tests.support import toy
from tests.support.helpers import PLAIN, SMALL, cli

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(60, 5))
Y = RANDOM.normal(size=60)
OPTIMUM = np.linalg.solve(X.T @ X / 60 + np.eye(5), X.T @ Y / 60)
JOB = {"method": "descent", "lam": 1.0}


@pytest.fixture(autouse=True)
def _registered():
    with toy.registered():
        yield


def test_it_solves_and_validates_on_ranks(pool):
    for coef, valid, allreduces in pool.run(3, toy.solve_and_validate, X, Y):
        assert coef == pytest.approx(OPTIMUM, abs=1e-5)
        assert valid
        assert allreduces > 0


def test_its_own_check_catches_a_wrong_count():
    trace = alphabeta.solve(X, Y, **JOB, iterations=10, tol=0, trace=True).trace
    assert trace.ranks[0].phases["products"].flops == 10 * 4 * X.size
    trace.ranks[0].phases["products"].flops += 1
    assert "products flops" in [check.name for check in alphabeta.validate(trace).checks if not check.ok]


def test_it_resumes_from_a_checkpoint(tmp_path):
    path = tmp_path / "state.npz"
    alphabeta.solve(X, Y, **JOB, iterations=3, tol=0, checkpoint=path)
    resumed = alphabeta.solve(X, Y, **JOB, iterations=7, tol=0, checkpoint=path, resume=True)
    assert resumed.to_dict()["resumed_at"] == 3
    assert resumed.coef == pytest.approx(alphabeta.solve(X, Y, **JOB, iterations=7, tol=0).coef, rel=1e-12)


def test_it_is_predicted():
    machine = alphabeta.Machine(alpha=1e-4, beta=0.0, gamma=1e-9)
    prediction = alphabeta.predict(shape=(1000, 8), method="descent", machine=machine, ranks=4, iterations=50)
    assert prediction.best.compute == pytest.approx(50 * 4 * 8000 / 4 * 1e-9)
    assert prediction.best.latency == pytest.approx(50 * 2 * 1e-4)


def test_the_commands_know_it(tmp_path):
    trace = tmp_path / "run.json"
    assert cli("solve", SMALL, "--method", "descent", "--lam", 1, "--trace", trace, "--json").json["converged"]
    assert cli("validate", trace).status == 0
    assert cli("replay", trace, *PLAIN, "-n", 8, "--json").json["ranks"] == 8
    assert cli("predict", SMALL, "--method", "descent", *PLAIN, "-n", 8).status == 0
    assert "gradient descent" in cli("bounds", "descent").out
