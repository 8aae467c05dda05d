"""The cost model of the s-step methods. Every s gives the same iterates, so only the time of a round counts."""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.machine.compute import around_exchange
from alphabeta.prediction.candidates import Candidate, Effort, Estimate, Knobs, Price
from alphabeta.prediction.forecast import LeftOut
from alphabeta.prediction.gram.workload import changing_share, even_spread, updates_basis, workload
from alphabeta.prediction.model import PlanCostModel, counted_basis
from alphabeta.prediction.overheads import Overheads
from alphabeta.simulation.gram import GramRoundModel
from alphabeta.spec.gram import MAX_ROUND_ROWS, GramRules
from alphabeta.spec.options import flag_of, named
from alphabeta.spec.rules import USUAL_LENGTHS
from alphabeta.theory.gram.counts import COUNTS

if TYPE_CHECKING:
    from alphabeta.prediction.gram.pattern import Pattern
    from alphabeta.prediction.pilot import Pilot, Trials

_HOPELESS = 4.0  # past the best s and this much slower, the search stops
_EXCHANGE_ROUNDS = 2  # whose schedules are timed
_BASELINE_S = 32
_SCREENED_LENGTHS = [1, 8, 32, 128, 512, 2048]
_SET_UP = 300  # microseconds of Python, on the reference machine
_TEST = 70
_TEST_VECTORS = 16  # operations on a vector of the items


class GramCostModel(PlanCostModel):
    chooses_layout = True

    def pilot(self, trials: "Trials") -> "Pilot":
        from alphabeta.prediction.gram.pilot import GramPilot

        return GramPilot(self.plan, trials, lambda _: 1.0)  # its one setting has no rival

    def usual_values(self, knob: str) -> list[int]:
        between_tests = self.plan.job.check_every or math.inf
        longest = min(self.rules.nominal_iterations, between_tests, MAX_ROUND_ROWS // self.rules.block_rows)
        lengths = _SCREENED_LENGTHS if self.is_screening else USUAL_LENGTHS
        return [s for s in lengths if s <= max(longest, 1)]

    def round_length(self, knobs: Knobs) -> int:
        """The s that was asked for, even if the run is shorter."""
        return knobs["s"]

    def obstacle(self, knobs: Knobs) -> str | None:
        rules = GramRules(self.plan_at(knobs))
        if knobs["s"] > 1 and rules.round_length * rules.block_rows > MAX_ROUND_ROWS:
            return f"a round would have more than {MAX_ROUND_ROWS} rows"
        return None

    def memory_remedy(self) -> str:
        return f"Use more ranks, or a smaller s or {named('block')}."

    def ends_search(self, candidates: list[Candidate]) -> bool:
        """Only the latency falls as s grows."""
        if self.wanted.get("s"):
            return False
        last = candidates[-1]
        return last.seconds - last.latency > _HOPELESS * min(candidate.seconds for candidate in candidates)

    def beyond_grid(self, candidates: list[Candidate]) -> list[LeftOut]:
        between_tests = self.plan.job.check_every
        if self.wanted.get("s") or not between_tests or 2 * candidates[-1].s <= between_tests:
            return []
        return [(between_tests + 1, f"a stopping test ends a round; raise {flag_of('check_every')}")]

    def price(self, knobs: Knobs, effort: Effort) -> Price:
        """Whole rounds, and the shorter ones that a stopping test or the last iteration ends."""
        rules = GramRules(self.plan_at(knobs))
        changing = changing_share(self.plan, effort)
        total = Price()
        for length, count in rules.round_lengths(round(effort.iterations), rules.check_interval).items():
            key = length, changing, rules.short_path, rules.reduces
            if key not in self._round_prices:
                self._round_prices[key] = self._round_price(rules, length, changing)
            total += self._round_prices[key] * count
        return total

    @functools.cached_property
    def _round_prices(self) -> dict[tuple[int, float, bool, bool], Price]:
        return {}

    def round_price(self, length: int) -> Price:
        rules = GramRules(self.plan.with_job(s=length))
        return self._round_price(rules, length, changing_share(self.plan, Effort(length)))

    def set_up_price(self, knobs: Knobs) -> Price:
        """With the rows' norms, and the columns' means for an intercept."""
        overheads = self.overheads
        sums = 3 if GramRules(self.plan).centres else 1
        each = overheads.passes(1) + overheads.allreduce(self.plan.items)
        return overheads.dealing() + overheads.python(_SET_UP) + each * sums

    def tests_price(self, knobs: Knobs, effort: Effort) -> Price:
        return data_test_price(self.overheads) * self.test_count(knobs, effort)

    @functools.cached_property
    def _pattern(self) -> "Pattern | None":
        if not self.instance or self.plan.dense:
            return None
        from alphabeta.prediction.gram.pattern import Pattern  # needs compiled code, which a shape does not

        return Pattern(self.instance, self.plan)

    def _round_price(self, rules: GramRules, length: int, changing: float) -> Price:
        """A round that is cut short takes the same path, and has the same collectives, as the others of its run."""
        plan = self.plan.with_job(s=length)
        spread = self._pattern.spread(plan) if self._pattern else even_spread(plan)
        load = workload(plan, spread, changing, rules.reduces)
        seconds = GramRoundModel(rules.plan).phase_seconds(self.machine, load.work, load.share)
        before, after = around_exchange(seconds)
        between_collectives = [before + after]
        if rules.exchange and rules.reduces:  # the ranks meet twice, and another may be the slowest each time
            between_collectives = [before, after]
        compute = sum(map(_slowest, between_collectives))
        price = Price(compute=compute, memory_bytes=load.memory_bytes)
        if rules.reduces:
            price += self.collective("allreduce", round(load.work.formed))
        if rules.exchange and load.sent is not None:
            price += self._exchange_price(rules.exchange, load.sent)
        return price

    def _exchange_price(self, kind: str, sent: Floats) -> Price:
        """Timing a schedule is slow, so the first rounds stand for all, scaled to the mean round's words."""
        first_rounds = sent[:_EXCHANGE_ROUNDS]
        prices = [self.collective(kind, words.astype(np.int64)) for words in first_rounds]
        mean = sum(prices, Price()) / len(prices)
        scale = sent.sum(axis=1).mean() / (first_rounds.sum(axis=1).mean() or 1.0)
        return Price(latency=mean.latency, bandwidth=mean.bandwidth * float(scale))

    def baseline(self, best: Candidate, candidates: list[Candidate]) -> Candidate:
        return min(candidates, key=lambda candidate: abs(math.log(candidate.s / _BASELINE_S)))

    def work_basis(self) -> dict[str, str]:
        basis = super().work_basis()
        if self.rules.exchange:
            basis["exchange"] = f"assumed: the {self.rules.exchange}'s schedule on the machine's α and β"
        return basis

    def basis(self, estimate: Estimate) -> dict[str, str]:
        return super().basis(estimate) | updates_basis(self.plan, estimate)

    def spread_basis(self) -> str:
        return counted_basis(self.instance) or super().spread_basis()


def data_test_price(overheads: Overheads, threads: int = 1) -> Price:
    """A product with the data and its sum over the ranks; and the gap, which every rank finds from whole vectors."""
    plan = overheads.plan
    passes = 1 if COUNTS[plan.job.method].curvature else 2
    words = _TEST_VECTORS * plan.items + 2 * plan.width / plan.ranks
    price = overheads.python(_TEST) + overheads.passes(passes, threads) + overheads.vectors(words)
    return price + overheads.allreduce(plan.items) + overheads.waits(2)


def _slowest(seconds: Floats) -> float:
    """The mean over the rounds of the slowest rank's time, from an array by [round, rank]."""
    return float(np.atleast_2d(seconds).max(axis=1).mean())
