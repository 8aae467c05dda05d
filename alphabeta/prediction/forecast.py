"""The outcome of a search: all that is needed to print it, to run it, or to check it by a sweep."""

from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from alphabeta.prediction.candidates import COSTS, Candidate
from alphabeta.spec.job import Job
from alphabeta.spec.methods import Dimension

LeftOut = tuple[int, str]  # a value of the first knob, and why it was not compared

_WORTH_MORE_RANKS = 1.1
_CANDIDATE_KEYS = ("s", "seconds", "speedup", *COSTS, "low", "high", "memory_bytes")


class Comparison(NamedTuple):
    """How a family's candidates are compared."""

    to_tolerance: bool = False  # by the time to reach it; otherwise by the time of the same iterations
    convergence_knobs: tuple[str, ...] = ()  # those that change the iterations that a run needs
    classical_name: str | None = None  # of what a speed-up is relative to; by default its knobs
    baseline_name: str = "always"  # of the choice that needs no model
    times_pilot: bool = False  # whether a sweep sets the pilot's time against its own


class Findings(NamedTuple):
    """What a family says about its best candidate, beyond what all say."""

    record: dict[str, Any]  # for JSON
    notes: list[tuple[str, str]]  # the same in words, each with a label


class Forecast(Struct, kw_only=True):
    """The answer for one method on one number of ranks. The public `Prediction` is made from one or more."""

    method: str
    machine: str
    ranks: int
    layout: Dimension | None  # None for a user's own method
    layout_reason: str
    unit: str  # what the method's users call its iterations
    comparison: Comparison
    candidates: list[Candidate]
    best: Candidate
    classical: Candidate  # which need not be among the candidates
    baseline: Candidate
    settings: dict[str, Any]  # the options that run the best
    near_best: tuple[int, int]  # the least and greatest value of the first knob within 5% of the best
    dominant: str  # the largest cost of the fastest candidate
    alpha_range: tuple[float, float] | None  # in which that one stays within 5% of the fastest
    left_out: list[LeftOut]
    basis: dict[str, str]
    findings: Findings
    pilot: dict[str, Any] | None
    pilot_seconds: float

    @property
    def iterations(self) -> int:
        return self.best.iterations

    @property
    def knob_names(self) -> list[str]:
        return list(self.best.knobs)

    def applied_to(self, job: Job) -> Job:
        return replace(job, **self.settings)

    def record(self) -> dict[str, Any]:
        """What `predict --json` prints."""
        record = {
            "method": self.method,
            "machine": self.machine,
            "ranks": self.ranks,
            "iterations": self.iterations,
            "layout": self.layout,
            "layout_reason": self.layout_reason,
            "best": self.candidate_record(self.best),
            "candidates": [self.candidate_record(candidate) for candidate in self.candidates],
            "near_best": self.near_best,
            "dominant": self.dominant,
            "alpha_range": self.alpha_range,
            "left_out": self.left_out,
            "basis": self.basis,
            **self.findings.record,
        }
        if self.comparison.to_tolerance:
            record["pilot"] = self.pilot
        return record

    def candidate_record(self, candidate: Candidate) -> dict[str, Any]:
        record = {key: getattr(candidate, key) for key in _CANDIDATE_KEYS}
        record.update(candidate.knobs)
        if self.comparison.to_tolerance:
            record["iterations"] = candidate.iterations
        return record


def last_paying(forecasts: list[Forecast]) -> Forecast:
    """The forecast for the fewest ranks that no greater number beats by a tenth."""
    fastest = min(forecast.best.seconds for forecast in forecasts)
    fast_enough = [forecast for forecast in forecasts if forecast.best.seconds <= _WORTH_MORE_RANKS * fastest]
    return min(fast_enough, key=lambda forecast: forecast.ranks)
