"""The cost model of an s-step method that keeps the whole Gram matrix. Its only knob is the threads that form it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from alphabeta.machine.compute import Work
from alphabeta.machine.description import WORD_BYTES
from alphabeta.prediction.candidates import Candidate, Effort, Estimate, Knobs, Price
from alphabeta.prediction.forecast import Comparison, Findings
from alphabeta.prediction.gram.model import GramCostModel, data_test_price
from alphabeta.prediction.gram.workload import SWEEPS, changing_share, updates_basis
from alphabeta.prediction.model import PlanCostModel, Scenario
from alphabeta.prediction.search import NothingFitsError, search
from alphabeta.simulation.gram_kept import KeptRoundModel
from alphabeta.simulation.rounds import Share
from alphabeta.spec.gram_kept import KeptRules
from alphabeta.spec.methods import other
from alphabeta.spec.options import flag_of
from alphabeta.theory.gram.counts import COUNTS, SWEEP_FLOPS
from alphabeta.theory.gram.kept import row_flops, step_flops

if TYPE_CHECKING:
    from alphabeta.prediction.pilot import Pilot, Trials
    from alphabeta.trace.format import Trace

_SET_UP = 600  # microseconds of Python, on the reference machine
_THREAD = 300
_TEST = 70
_RESTARTS = 10  # of a method with momentum, each after a test in Python
_TEST_VECTORS = 14  # operations on a vector of the items
_SQUARE_PASSES = 3


class KeptCostModel(PlanCostModel):
    comparison = Comparison(classical_name="one thread")
    rules: KeptRules

    def round_length(self, knobs: Knobs) -> int:
        return self.rules.nominal_iterations

    def memory_remedy(self) -> str:
        return f"Every rank holds {self.rules.asked}. {self.rules.memory_remedy}"

    def price(self, knobs: Knobs, effort: Effort) -> Price:
        plan = self.plan_at(knobs)
        model = KeptRoundModel(plan)
        width = math.ceil(plan.width / plan.ranks)
        entries, squares = self._row_entries()
        share = Share(width, width * entries, COUNTS[self.method].reads)
        work = self._work(effort, share.stored, width * (squares + entries))
        seconds = model.phase_seconds(self.machine, work, share)
        memory = model.shard_bytes(share) + KeptRules(plan).gram_bytes + WORD_BYTES * plan.shape.samples
        price = Price(compute=float(sum(seconds.values())), memory_bytes=float(memory))
        return price + self.collective("allreduce", self.rules.summed_words)

    def pilot(self, trials: "Trials") -> "Pilot":
        from alphabeta.prediction.gram.pilot import GramPilot

        return GramPilot(self.plan, trials, lambda _: 1.0)

    def set_up_price(self, knobs: Knobs) -> Price:
        """With unpacking the matrix."""
        overheads = self.overheads
        own = overheads.python(_SET_UP + _THREAD * (knobs["threads"] - 1)) + overheads.waits(4)
        return overheads.dealing() + own + overheads.vectors(_SQUARE_PASSES * self.rules.order**2)

    def tests_price(self, knobs: Knobs, effort: Effort) -> Price:
        """Each rank's own, which are compiled for least squares over the features; and a last one on the data."""
        overheads = self.overheads
        own = overheads.vectors(_TEST_VECTORS * self.rules.order)
        if self.plan.draws == "samples":
            own = own + overheads.python(_TEST)
        last = data_test_price(overheads, knobs["threads"]) + overheads.passes(4, knobs["threads"])
        if COUNTS[self.method].writes > 1:
            last += overheads.python(_RESTARTS * 2 * _TEST) + overheads.passes(3, knobs["threads"])
        stretches = math.ceil(effort.iterations / self.rules.stretch)
        return own * self.test_count(knobs, effort) + last + overheads.allreduce(4 * self.rules.order) * stretches

    def traced_tests_price(self, trace: "Trace") -> Price:
        tests = trace.ranks[0].events["kept_tests"]
        return self.tests_price(self.rules.knobs, Effort(trace.iterations, tests=tests))

    def _row_entries(self) -> tuple[float, float]:
        """The mean and the mean square of the entries in a stored row, whose pairs are its part of the matrix."""
        plan = self.plan
        if plan.dense:
            return plan.items, plan.items**2
        if self.instance:
            data = self.instance.data
            lengths = data.nonzeros[other(plan.draws)] / (data.share if plan.draws == "samples" else 1)
            return float(lengths.mean()), float(np.square(lengths, dtype=float).mean())
        mean = plan.shape.density * plan.items
        return mean, mean * (mean + 1 - plan.shape.density)

    def _work(self, effort: Effort, stored: float, gram_flops: float) -> Work:
        plan = self.plan
        counts = COUNTS[self.method]
        block = self.rules.block * plan.items / plan.units
        step = step_flops(plan, block)
        if counts.eigenvalue and block > 1:
            step += SWEEPS * SWEEP_FLOPS * block
        iterations = effort.iterations
        updates = iterations * block * counts.writes * changing_share(plan, effort)
        return Work(
            iterations=iterations,
            rows=iterations * block,
            formed=self.rules.summed_words,
            updates=updates,
            products=2 * self.rules.first_products * stored,
            gram=gram_flops,
            steps=iterations * step,
            update=updates * row_flops(self.rules.order),
            exchanged=0.0,
        )

    def layout_reason(self) -> str:
        return f"the Gram matrix is a sum over the {self.layout}"

    def findings(self, best: Candidate) -> Findings:
        """Whether keeping the matrix pays. The shape is enough to tell, and is quick."""
        gram_bytes = KeptRules(self.plan_at(best.knobs)).gram_bytes
        record: dict[str, object] = {"gram": self.plan.job.gram, "gram_bytes": gram_bytes, "without_gram": None}
        notes = [("kept", f"{self.rules.asked}, in at most {gram_bytes / 1e6:,.1f} MB a rank, by one allreduce")]
        usual = self.plan.with_job(gram=None, threads=None)
        usual = usual.with_job(iterations=best.iterations)
        try:
            rival = search(GramCostModel(usual, Scenario(self.machine, {}))).best
        except NothingFitsError:
            return Findings(record, notes)
        record["without_gram"] = {"s": rival.s, "seconds": rival.seconds}
        ratio = rival.seconds / best.seconds if best.seconds else 1.0
        notes.append((f"without {flag_of('gram')}", f"the best s is {rival.s}, and takes {ratio:.3g} times as long"))
        return Findings(record, notes)

    def basis(self, estimate: Estimate) -> dict[str, str]:
        return super().basis(estimate) | updates_basis(self.plan, estimate)

    def spread_basis(self) -> str:
        if self.instance:
            return "counted from the data, and assumed to be spread evenly over the ranks"
        return super().spread_basis()
