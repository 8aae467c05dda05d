"""A rank that is timed alone does the work that it does in a real run."""

import numpy as np
import pytest

from alphabeta.data.load import load
from alphabeta.kernels.tally import EVENTS, FLOPS, PHASES, UPDATES
from alphabeta.parallel.world import World
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.trace.format import FLOP_PHASES
from tests.support import tasks
from validate.support.lone_rank import Dealer, LoneRank

ROUNDS = 12
RANKS = 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "method", "s"),
    [("synthetic:text:60,90,0.05", "dcd", 4), ("synthetic:uniform:40,9", "bcd", 1)],
)
def test_its_counts_are_those_of_the_real_rank(pool, data, method, s):
    job = checked(Job(method=method, s=s, iterations=ROUNDS * s, tol=0.0))
    trace = pool.run(RANKS, tasks.solve, data, job)[0][1]
    plan = trace.plan
    dealer = Dealer(load(data, job, World()), plan)
    tape = dealer.record(plan, ROUNDS)
    for real in trace.ranks:
        lone = LoneRank(dealer.shard(plan, dealer.edges(plan), real.rank), plan, real.rank, tape)
        for _ in range(2):  # it starts afresh each time
            assert len(lone.round_seconds()) == ROUNDS - 1
        tally = lone.run.tally
        assert tally[EVENTS, UPDATES] == 2 * real.events["updates"]
        for name in FLOP_PHASES:
            assert tally[PHASES.index(name), FLOPS] == 2 * real.phases[name].flops
        own_part = tape.whole.solver.vectors[:, lone.run.matrix.span]
        np.testing.assert_allclose(lone.run.solver.vectors, own_part, atol=1e-12)
