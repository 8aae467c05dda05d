"""The best layout and s for a job on a machine, with the reasons."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from alphabeta.errors import InputError
from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Network
from alphabeta.prediction.candidates import Candidate, cost_of, usual_candidates
from alphabeta.prediction.workload import CHANGING_SHARE
from alphabeta.spec.gram import MAX_ROUND_ROWS
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS, Dimension, other
from alphabeta.spec.plan import Plan
from alphabeta.theory.gram.counts import COUNTS

if TYPE_CHECKING:
    from alphabeta.data.load import Instance

NEAR = 1.05
_LAYOUT_MARGIN = 1.1  # an exchange is modelled less well than an allreduce, so it must win clearly
_HOPELESS = 4.0  # past the best s and this much slower, the search stops
_WORTH_MORE_RANKS = 1.1


class Subject(NamedTuple):
    method: str
    iterations: int
    layout: Dimension | None

    @classmethod
    def of(cls, plan: Plan) -> "Subject":
        return cls(plan.job.method, plan.nominal_iterations, plan.layout)


class Prediction(Struct, kw_only=True):
    method: str
    machine: str
    ranks: int
    iterations: int
    layout: Dimension | None  # None for a user's own method
    layout_reason: str = ""
    best: Candidate
    candidates: list[Candidate]
    near_best: tuple[int, int]  # the least and greatest s within 5% of the best
    dominant: str  # the largest cost at the best s
    alpha_range: tuple[float, float] | None  # for which the best s stays within 5% of the best
    left_out: list[tuple[int, str]]
    basis: dict[str, str]

    def applied_to(self, job: Job) -> Job:
        chosen = self.best.applied_to(job)
        return replace(chosen, layout=self.layout) if METHODS[job.method].family == "gram" else chosen


def predict(
    plan: Plan, machine: Machine, instance: "Instance | None" = None, wanted: list[int] | None = None
) -> Prediction:
    """From the data, collectively if several ranks read it; or from the plan's shape alone."""
    first = _predict_layout(plan, machine, instance, wanted)
    swapped = replace(plan, layout=other(plan.layout))
    if plan.job.layout or plan.ranks == 1:
        found = first
        reason = "as given" if plan.job.layout else "one rank holds all the data"
    else:
        found, reason = _compare(first, _predict_layout(swapped, machine, instance, wanted), swapped)
    if isinstance(found, str):
        raise InputError(f"nothing fits on {plan.ranks} rank(s) of {machine.name}. {found}")
    return replace(found, layout_reason=reason)


def _compare(usual: Prediction | str, swapped: Prediction | str, plan: Plan) -> tuple[Prediction | str, str]:
    if isinstance(usual, str) or isinstance(swapped, str):
        return swapped if isinstance(swapped, Prediction) else usual, "the other layout does not fit in memory"
    ratio = swapped.best.seconds / usual.best.seconds if usual.best.seconds else math.inf
    if ratio * _LAYOUT_MARGIN < 1:
        return swapped, f"splitting the {usual.layout} would take {1 / ratio:.3g} times as long"
    cause = f"adds an {plan.exchange} of the drawn rows to every round" if plan.exchange else "reduces a longer vector"
    return usual, f"splitting the {swapped.layout} {cause}, and would take {ratio:.3g} times as long"


def _predict_layout(
    plan: Plan, machine: Machine, instance: "Instance | None", wanted: list[int] | None
) -> Prediction | str:
    """Or why nothing fits."""
    pattern, network = None, Network(machine, plan.ranks)
    if instance and not plan.dense:
        from alphabeta.prediction.pattern import Pattern  # needs compiled code, which a shape does not

        pattern = Pattern(instance, plan)
    classical = cost_of(plan.with_job(s=1), pattern, network)
    candidates: list[Candidate] = []
    left_out: list[tuple[int, str]] = []
    for s in sorted(set(wanted or usual_candidates(plan))):
        at_s = plan.with_job(s=s)
        if s > 1 and at_s.s * plan.block_rows > MAX_ROUND_ROWS:
            left_out.append((s, f"a round would have more than {MAX_ROUND_ROWS} rows"))
            continue
        candidate = classical if s == 1 else cost_of(at_s, pattern, network)
        if candidate.memory_bytes > (machine.memory_bytes or math.inf):
            needs = (
                f"needs {candidate.memory_bytes / 1e6:,.1f} MB a rank of {(machine.memory_bytes or 0) / 1e6:,.1f} MB"
            )
            left_out.append((s, needs))
            continue
        candidates.append(candidate)
        if not wanted and candidate.seconds - candidate.latency > _HOPELESS * min(one.seconds for one in candidates):
            break
    if not wanted and candidates and 2 * candidates[-1].s > (plan.job.check_every or math.inf):
        left_out.append(((plan.job.check_every or 0) + 1, "a stopping test ends a round; raise --check-every"))
    if not candidates:
        return f"s = {left_out[0][0]}: {left_out[0][1]}. Use more ranks, or a smaller s or --block."
    return summarise(
        Subject.of(plan), network, candidates, classical, left_out, basis_of(plan, machine, instance is not None)
    )


def summarise(
    subject: Subject, network: Network, candidates: list[Candidate], classical: Candidate,
    left_out: list[tuple[int, str]], basis: dict[str, str],
) -> Prediction:  # fmt: skip
    local, remote = compute_evidence(network.machine).factor, network_evidence(network.machine, network.ranks).factor
    for one in candidates:
        one.speedup = classical.seconds / one.seconds if one.seconds else 1.0
        one.low = one.compute / local + (one.latency + one.bandwidth) / remote
        one.high = one.compute * local + (one.latency + one.bandwidth) * remote
    best = min(candidates, key=lambda one: one.seconds)
    near = [one.s for one in candidates if one.seconds <= NEAR * best.seconds]
    return Prediction(
        method=subject.method, machine=network.machine.name, ranks=network.ranks, iterations=subject.iterations,
        layout=subject.layout, best=best, candidates=candidates, near_best=(near[0], near[-1]), dominant=best.dominant,
        alpha_range=_alpha_range(best, candidates, network.alpha), left_out=left_out, basis=basis,
    )  # fmt: skip


def _alpha_range(best: Candidate, candidates: list[Candidate], alpha: float) -> tuple[float, float] | None:
    """Times are linear in the latency, so each rival bounds its factor from one side. At most 1000-fold."""
    if not best.latency:
        return None
    rest = np.array([NEAR * (one.seconds - one.latency) - (best.seconds - best.latency) for one in candidates])
    slope = np.array([best.latency - NEAR * one.latency for one in candidates])
    low, high = (rest[side] / slope[side] for side in (slope < 0, slope > 0))
    return alpha * float(low.max(initial=0.0)), alpha * float(high.min(initial=1000.0))


def basis_of(plan: Plan, machine: Machine, has_data: bool) -> dict[str, str]:
    work = "counted from the data, by rank and round" if has_data else "assumed: an even spread of the non-zeros"
    basis = {
        "network": network_evidence(machine, plan.ranks).basis,
        "compute": compute_evidence(machine).basis,
        "work": work,
    }
    if plan.exchange:
        basis["exchange"] = f"assumed: the {plan.exchange}'s schedule on the machine's α and β"
    if plan.family == "gram" and COUNTS[plan.job.method].skips:
        basis["updates"] = f"assumed: {CHANGING_SHARE:.0%} of the steps change the answer"
    if not plan.job.iterations:
        basis["iterations"] = f"assumed: {plan.nominal_iterations:,}, since --iters was not given"
    return basis


def last_paying(predictions: list[Prediction]) -> Prediction:
    """The fewest ranks that no greater number beats by a tenth."""
    fastest = min(one.best.seconds for one in predictions)
    return min(
        (one for one in predictions if one.best.seconds <= _WORTH_MORE_RANKS * fastest), key=lambda one: one.ranks
    )
