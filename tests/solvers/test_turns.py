"""One thread that takes the turns of many has their iterates."""

import threading

import pytest

from alphabeta.data.load import load
from alphabeta.data.shard import deal
from alphabeta.parallel.world import World
from alphabeta.solvers.epoch.turns import TurnTakingRun
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from tests.support import tasks
from tests.support.helpers import SMALL


@pytest.mark.parametrize(
    "options",
    [
        {"problem": "logistic", "threads": 3, "bucket": 4},
        {"problem": "svm", "threads": 4, "bucket": 1, "intercept": True},
        {"problem": "lasso", "threads": 2, "bucket": 2},
        {"problem": "ridge", "threads": 3, "bucket": 8, "static": True},
    ],
    ids=lambda options: options["problem"],
)
def test_it_has_the_iterates_of_real_threads_and_starts_none(monkeypatch, options):
    job = checked(Job(method="syscd", iterations=7, tol=0.0, seed=5, **options))
    real = tasks.prepared(World(), SMALL, job)
    real.advance(7)
    expected = real.solver.assess(), real.solver.coef()

    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    instance = load(SMALL, job, World())
    plan = instance.plan(job, 1)
    run = TurnTakingRun(deal(instance, plan, World()), plan)
    run.advance(3)
    run.advance(4)
    assert run.solver.assess() == pytest.approx(expected[0], rel=1e-10)
    assert expected[1].any() and run.solver.coef() == pytest.approx(expected[1], abs=1e-12)
