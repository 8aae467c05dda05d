"""The predicted time of one plan, and which values of s are worth trying."""

import math
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from alphabeta.machine.compute import around_exchange
from alphabeta.machine.network import Cost, Network
from alphabeta.prediction.workload import workload
from alphabeta.simulation.rounds import round_model
from alphabeta.spec.gram import MAX_ROUND_ROWS
from alphabeta.spec.job import Job, setting_text
from alphabeta.spec.methods import METHODS
from alphabeta.spec.plan import Plan

if TYPE_CHECKING:
    from alphabeta.prediction.pattern import Pattern

USUAL_LENGTHS = sorted({*(2**power for power in range(13)), *(3 * 2**power for power in range(11))})
_EXCHANGE_ROUNDS = 2  # whose schedules are timed


class Candidate(Struct, kw_only=True):
    """`compute`, `latency` and `bandwidth` add up to `seconds`."""

    s: int
    seconds: float
    speedup: float = 1.0  # over s = 1
    compute: float  # of each round's slowest rank
    latency: float
    bandwidth: float
    low: float = 0.0  # the interval for `seconds`
    high: float = 0.0
    memory_bytes: float

    @property
    def knobs(self) -> dict[str, int]:
        return {"s": self.s}

    @property
    def setting(self) -> str:
        return setting_text(self.knobs)

    def applied_to(self, job: Job) -> Job:
        return replace(
            job, **{name: value for name, value in self.knobs.items() if name in METHODS[job.method].options}
        )

    @property
    def dominant(self) -> str:
        return max(("compute", "latency", "bandwidth"), key=lambda part: getattr(self, part))


def usual_candidates(plan: Plan) -> list[int]:
    if "s" not in METHODS[plan.job.method].options:
        return [1]
    longest = min(plan.nominal_iterations, plan.job.check_every or math.inf, MAX_ROUND_ROWS // plan.block_rows)
    return [s for s in USUAL_LENGTHS if s <= max(longest, 1)]


def cost_of(plan: Plan, pattern: "Pattern | None", network: Network) -> Candidate:
    """Whole rounds, and the shorter ones that a stopping test or the last iteration ends."""
    lengths = plan.round_lengths(plan.nominal_iterations, plan.check_interval)
    costs = {length: _round_cost(plan.with_job(s=length), pattern, network) for length in lengths}
    parts = np.sum([count * costs[length][0] for length, count in lengths.items()], axis=0)
    memory = costs[max(lengths)][1]
    compute, latency, bandwidth = parts.tolist()
    return Candidate(
        s=plan.job.s, seconds=compute + latency + bandwidth, compute=compute, latency=latency,
        bandwidth=bandwidth, memory_bytes=memory,
    )  # fmt: skip


def _round_cost(plan: Plan, pattern: "Pattern | None", network: Network) -> tuple[np.ndarray, float]:
    work, share, sent, memory = workload(plan, pattern)
    before, after = around_exchange(round_model(plan).phase_seconds(network.machine, work, share))
    stretches = (before, after) if plan.exchange and plan.reduces else (before + after,)
    compute = sum(np.atleast_2d(stretch).max(axis=1).mean() for stretch in stretches)
    costs = [network.cost("allreduce", round(work.formed)) if plan.reduces else Cost(0, 0)]
    if plan.exchange and sent is not None:
        timed = [network.cost(plan.exchange, words.astype(np.int64)) for words in sent[:_EXCHANGE_ROUNDS]]
        latency, bandwidth = np.mean(timed, axis=0)
        usual = sent.sum(axis=1).mean() / (sent[:_EXCHANGE_ROUNDS].sum(axis=1).mean() or 1.0)
        costs.append(Cost(latency, bandwidth * usual))
    return np.array([compute, *np.sum(costs, axis=0)]), memory
