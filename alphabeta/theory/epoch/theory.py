"""The formulas of syscd, passcode and cocoa, and their traces against the exact counts."""

from collections.abc import Hashable, Iterator
from typing import Any

import sympy

from alphabeta.spec.epoch import EpochRules
from alphabeta.spec.plan import Plan
from alphabeta.theory.checks import Check, check_allreduce, check_totals, exactly, regular_tests, within
from alphabeta.theory.epoch import counts
from alphabeta.theory.families import FamilyTheory
from alphabeta.theory.scaling import Neighbours
from alphabeta.theory.symbols import Expr, P, Show, Totals, legend_of, lg, s
from alphabeta.trace.format import RankTrace, Trace

_FULL_EPOCHS = 32  # under shrinking, every item is still visited once in this many


class EpochTheory(FamilyTheory):
    paper = counts.PAPER
    assumptions = (
        "F is flops, W words moved, L messages and M words of memory.\n"
        "The exact counts are for several threads, without shrinking or stopping tests, and take every step to change\n"
        "its row: for the logistic loss with the samples split, and for least squares with the features split.\n"
        "Theorem 1 is for strongly convex separable terms, and does not cover passcode."
    )
    legend = legend_of(s) | counts.LEGEND
    divided_phases = ("products",)

    def totals(self) -> Totals:
        return counts.totals(dual=True)

    def best_s(self) -> None:
        """Longer rounds need more epochs, which the counts do not know."""
        return

    def layouts(self, show: Show) -> list[dict[str, Any]]:
        fixed = self._fixed_symbols()
        found: list[dict[str, Any]] = []
        for layout in ("samples", "features"):
            totals = counts.totals(dual=layout == "samples")
            exact = {name: show(total.subs(fixed)) for name, total in totals.items()}
            found.append({"layout": layout, "published": [], "exact": exact, "best_s": None})
        if not self._is_asynchronous:
            theta = sympy.Symbol("theta")
            rate = counts.RATE.subs(counts.THETA, theta).subs(fixed)
            found[0]["equations"] = {
                "2 (Theorem 1)": f"E[suboptimality] falls each round by {show(rate)}",
                "3": f"{show(theta)} = {show(counts.THETA.subs(fixed))}",
            }
        return found

    @property
    def _is_asynchronous(self) -> bool:
        """Such threads share one vector, on one rank."""
        return self.method.takes("wild")

    def _fixed_symbols(self) -> dict[Expr, int]:
        if self._is_asynchronous:
            return {counts.threads: 1, P: 1, lg: 0}
        options = {counts.threads: "threads", counts.bucket: "bucket"}
        return {symbol: 1 for symbol, option in options.items() if not self.method.takes(option)}

    def check_run(self, trace: Trace) -> Iterator[Check]:
        plan = trace.plan
        rules = EpochRules(plan)
        rounds = self.round_count(trace)
        items = plan.items if rules.dual else plan.unknowns  # in the primal, an intercept is one more
        yield exactly("items, all ranks", sum(rank.stored.count for rank in trace.ranks), items)
        merging = counts.merge_flops(plan, trace.iterations, rounds)
        for rank in trace.ranks:
            yield from check_totals(rank, rounds)
            yield from check_allreduce(trace, rank, rounds, rounds * rules.shared_words, regular_tests(trace))
            yield exactly("merging flops", rank.phases["gram"].flops, merging, rank.rank)
            steps = rank.events["rows"] * counts.step_flops(plan)
            yield exactly("steps flops", rank.phases["steps"].flops, steps, rank.rank)
            yield from _check_visits(trace, rank)

    def series_key(self, plan: Plan) -> Hashable:
        return EpochRules(plan).shared_words

    def check_longer_rounds(self, pair: Neighbours) -> Iterator[Check]:
        yield from super().check_longer_rounds(pair)
        yield pair.check_falls("words", "allreduce", self.length_knob)

    def check_more_ranks(self, pair: Neighbours) -> Iterator[Check]:
        """Under shrinking, the items that rest differ between the runs."""
        if not any(EpochRules(trace.plan).shrinks for trace in pair):
            yield from super().check_more_ranks(pair)


def _check_visits(trace: Trace, rank: RankTrace) -> Iterator[Check]:
    """Exact without shrinking, since an epoch then visits every item once."""
    stored = rank.stored
    epochs = trace.iterations
    full_epochs = epochs
    if EpochRules(trace.plan).shrinks:
        full_epochs = len(range(-trace.first_iteration % _FULL_EPOCHS, epochs, _FULL_EPOCHS))
    visits = rank.events["rows"]
    most_visits = epochs * stored.count
    yield within("items visited", visits, most_visits, full_epochs * stored.count, most_visits, rank.rank)

    products = rank.phases["products"].flops
    row_flops = 2 * stored.total / max(stored.count, 1)
    low = 2 * max(full_epochs * stored.total, visits * stored.least)
    high = 2 * min(epochs * stored.total, visits * stored.most)
    yield within("products flops", products, round(visits * row_flops), low, high, rank.rank)

    updates = rank.events["updates"]
    yield within("rows added to vectors", updates, visits, 0, visits, rank.rank)
    unchanged = visits - updates
    low = max(2 * updates * stored.least, products - 2 * unchanged * stored.most)
    high = min(2 * updates * stored.most, products - 2 * unchanged * stored.least)
    yield within("update flops", rank.phases["update"].flops, round(updates * row_flops), low, high, rank.rank)
