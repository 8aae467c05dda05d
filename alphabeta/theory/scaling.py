"""Two traces against each other: how their counts change with the length of a round, or with the ranks."""

from collections.abc import Callable, Hashable, Iterator
from itertools import pairwise
from typing import NamedTuple

from alphabeta.spec.families import rules_of
from alphabeta.theory.checks import Check, within
from alphabeta.trace.format import Trace

ROUNDING = 1 + 1e-9  # a factor, as is every slack
SAMPLING = 0.25  # how far different draws may move a ratio of sparse or grouped counts


def round_length(trace: Trace) -> int:
    return rules_of(trace.plan).round_length


def rank_count(trace: Trace) -> int:
    return trace.plan.ranks


def each_iteration(trace: Trace, quantity: str, *phases: str) -> float:
    """Flops, words or calls of the mean rank in these phases."""
    total = sum(getattr(rank.phases[phase], quantity) for rank in trace.ranks for phase in phases)
    return total / (trace.iterations * trace.plan.ranks)


class Neighbours(NamedTuple):
    """Two traces that differ in one number alone, which is greater in the second."""

    first: Trace
    second: Trace

    def ratio(self, quantity: str, *phases: str) -> float:
        before = each_iteration(self.first, quantity, *phases)
        after = each_iteration(self.second, quantity, *phases)
        return after / (before or 1.0)

    @property
    def growth(self) -> float:
        """Of the length of a round."""
        return round_length(self.second) / round_length(self.first)

    def span(self, knob: str) -> str:
        return f"{knob} = {round_length(self.first)} to {round_length(self.second)}"

    @property
    def slack(self) -> float:
        """How far short rounds, at stopping tests and at the end, can move a ratio."""
        return _short_round_slack(self.first) * _short_round_slack(self.second)

    def check_falls(self, quantity: str, phase: str, knob: str) -> Check:
        """That a count for each iteration is inversely proportional to the length of a round."""
        name = f"{quantity} fall as 1/{knob}, {self.span(knob)}"
        return near(name, self.ratio(quantity, phase), 1 / self.growth, self.slack)

    def check_flops_fall(self, *phases: str) -> Check:
        """That the ranks divide the flops of these phases."""
        slack = ROUNDING
        if _draws(self.first) != _draws(self.second):
            slack = self.slack * (1 + SAMPLING)
        fewer = rank_count(self.first)
        more = rank_count(self.second)
        check = near(f"flops fall as 1/P, P = {fewer} to {more}", self.ratio("flops", *phases), fewer / more, slack)
        check.note = "products and Gram matrix of the mean rank; the steps are replicated and do not fall"
        return check


def near(name: str, ratio: float, expected: float, slack: float) -> Check:
    return within(name, ratio, expected, expected / slack, expected * slack)


def neighbours(
    traces: list[Trace], varied: Callable[[Trace], int], *fixed: Callable[[Trace], Hashable]
) -> Iterator[Neighbours]:
    """Among the traces that agree in all of `fixed`, those that are next to each other in `varied`."""
    all_series: dict[Hashable, dict[int, Trace]] = {}
    for trace in traces:
        key = tuple(part(trace) for part in fixed)
        all_series.setdefault(key, {})[varied(trace)] = trace
    for series in all_series.values():
        for lower, higher in pairwise(sorted(series)):
            yield Neighbours(series[lower], series[higher])


def _draws(trace: Trace) -> Hashable:
    """Runs that agree in this drew the same rows into the same rounds."""
    return trace.plan.job.seed, trace.first_iteration, trace.iterations, trace.check_interval


def _short_round_slack(trace: Trace) -> float:
    length = round_length(trace)
    interval = trace.check_interval or trace.iterations
    whole_intervals, rest = divmod(trace.iterations, interval)
    short_rounds = 0
    if interval % length:
        short_rounds += whole_intervals
    if rest % length:
        short_rounds += 1
    if trace.first_iteration:
        short_rounds += 1
    return ROUNDING + 2 * short_rounds * length / trace.iterations
