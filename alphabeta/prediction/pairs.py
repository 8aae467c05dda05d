"""The best k and S of a Hessian method, for the time to reach the tolerance."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import asdict

from alphabeta.kernels.tally import SIGMOID_FLOPS
from alphabeta.machine.compute import Work
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Cost, Network, textbook
from alphabeta.prediction.candidates import Candidate
from alphabeta.prediction.search import NEAR, Prediction, Subject, basis_of, summarise
from alphabeta.simulation.rounds import Share, round_model
from alphabeta.spec.hessian import HessianRules
from alphabeta.spec.plan import Plan
from alphabeta.theory.hessian import counts as hessian

if TYPE_CHECKING:
    from alphabeta.data.load import Instance

USUAL_REUSES = [1, 2, 4, 8, 16, 32, 64, 128]
_SNAPSHOT_SECONDS = 6e-5  # of Python's own work; assumed
_AGREEMENTS = 2  # small collectives at a snapshot, by which the ranks decide alike


class Pair(Candidate, kw_only=True):
    """Its `s` is k."""

    k: int
    S: int
    iterations: int

    @property
    def knobs(self) -> dict[str, int]:
        return {"k": self.k, "S": self.S}


class PairPrediction(Prediction, kw_only=True):
    best: Pair
    candidates: list[Pair]  # type: ignore[assignment]
    k_limit: str
    paper_bounds: dict[str, float | None]
    pilot: Any


class _Costs:
    """Of one iteration, with its share of the rounds and snapshots: compute, latency and bandwidth."""

    def __init__(self, plan: Plan, network: Network, instance: "Instance | None") -> None:
        self.plan, self.network, job = plan, network, plan.job
        even = np.array([plan.width if plan.dense else plan.shape.nonzeros / plan.items])
        lengths = (even if plan.dense or not instance else instance.data.nonzeros["samples"]) + job.intercept
        self.rows, pairs = plan.block / plan.ranks, lengths * (lengths + 1.0)
        # The slowest of P ranks, each summing some random rows, is about √(2 ln P) deviations above their mean.
        self.gram = self.rows * pairs.mean() + math.sqrt(2 * math.log(plan.ranks) * self.rows) * pairs.std()
        sigmoids, passes = job.classifies * SIGMOID_FLOPS, job.classifies + (not job.variance_reduction)
        self.products = self.rows * (2 * passes * lengths.mean() + sigmoids)
        self.share = Share(plan.unknowns, lengths.mean() * plan.items / plan.ranks)

    def _allreduce(self, words: int) -> np.ndarray:
        return np.array([0.0, *(self.network.cost("allreduce", words) if self.plan.ranks > 1 else Cost(0, 0))])

    def _compute(self, work: Work, share: Share) -> np.ndarray:
        seconds = round_model(self.plan).phase_seconds(self.network.machine, work, share)
        return np.array([float(sum(seconds.values())), 0, 0])

    def _round(self, k: int, reuses: int) -> np.ndarray:
        words, steps = k * self.plan.hessian_words, k * reuses * hessian.step_flops(self.plan.unknowns, self.plan.width)
        work = Work(k, k * self.rows, words, 0, k * self.products, k * self.gram, steps, 0, 0)
        return self._compute(work, self.share) + self._allreduce(words)

    def _snapshot(self) -> np.ndarray:
        machine, stored = self.network.machine, self.share.stored
        work = Work(0, self.plan.items / self.plan.ranks, 0, 0, 2 * stored, 0, 0, 2 * stored, 0)
        local = self._compute(work, self.share) + np.array([_SNAPSHOT_SECONDS * bool(machine.kernels), 0, 0])
        agreements = _AGREEMENTS * self._allreduce(2) * (machine.engine == "mpi")
        return local + self._allreduce(self.plan.unknowns + 2) + agreements

    def __call__(self, k: int, reuses: int) -> np.ndarray:
        interval = self.plan.check_interval or 1
        lengths = self.plan.with_job(k=k, iterations=None).round_lengths(interval, interval)
        total = sum(count * self._round(length, reuses) for length, count in lengths.items())
        return (total + self._snapshot()) / interval


def predict_pairs(
    plan: Plan, machine: Machine, instance: "Instance | None", ks: list[int] | None, reuses: list[int] | None
) -> PairPrediction:
    """Collective if several ranks read the data. Without data or a tolerance, no pilot can compare values of S."""
    network, interval, memory = Network(machine, plan.ranks), plan.check_interval or 1, machine.memory_bytes or math.inf
    ks = ks or sorted({*(2**power for power in range(interval.bit_length())), interval})
    HessianRules(plan.with_job(k=min(ks))).check_fits(memory)
    fitting = [k for k in ks if HessianRules(plan.with_job(k=k)).round_bytes <= memory]
    costs, basis, pilot = _Costs(plan, network, instance), basis_of(plan, machine, instance is not None), None
    iterations = dict.fromkeys([1, *(reuses or [])], plan.nominal_iterations)
    if instance and plan.tol:
        from alphabeta.prediction.pilot import run_pilot

        reuses = reuses or USUAL_REUSES
        pilot = run_pilot(instance, plan, {S: min(costs(k, S).sum() for k in fitting) for S in {1, *reuses}})
        iterations, short = pilot.iterations, ", ".join(map(str, sorted(pilot.extrapolated)))
        basis["iterations"] = (
            f"measured by a pilot on {pilot.samples:,} samples" + f"; extrapolated for S = {short}" * bool(short)
        )
    else:
        cause = "--tol is 0" if instance else "there is no data"
        basis["iterations"] = f"assumed: {plan.nominal_iterations:,}. No pilot ran, since {cause}, so S was not chosen"
    pairs = [_pair(plan, costs, k, S, iterations[S]) for S in reuses or [1] for k in fitting]
    left_out = [(k, "k Hessians do not fit in a rank's memory") for k in ks if k not in fitting]
    common = asdict(
        summarise(Subject.of(plan), network, list(pairs), _pair(plan, costs, 1, 1, iterations[1]), left_out, basis)
    )
    best = common["best"]
    near = [one.k for one in pairs if one.S == best.S and one.seconds <= NEAR * best.seconds]
    rates = machine.published or {key: getattr(textbook(machine), key) for key in ("alpha", "beta", "gamma")}
    common.update(iterations=best.iterations, near_best=(near[0], near[-1]), layout_reason="the method has no other")
    return PairPrediction(
        **common,
        k_limit=_k_limit(best.k, fitting, bool(left_out), plan),
        paper_bounds=hessian.paper_bounds(plan, best.iterations, rates),
        pilot=pilot,
    )


def _pair(plan: Plan, costs: _Costs, k: int, reuses: int, iterations: int) -> Pair:
    compute, latency, bandwidth = (iterations * costs(k, reuses)).tolist()
    return Pair(
        s=k, k=k, S=reuses, iterations=iterations, seconds=compute + latency + bandwidth, compute=compute,
        latency=latency, bandwidth=bandwidth, memory_bytes=HessianRules(plan.with_job(k=k)).round_bytes,
    )  # fmt: skip


def _k_limit(best: int, fitting: list[int], memory_bound: bool, plan: Plan) -> str:
    if plan.ranks == 1:
        return "nothing: one rank sends no messages"
    if best < fitting[-1]:
        return "the network and the cache: a larger buffer costs more for each word than it saves in latency"
    if memory_bound:
        return "memory: a larger k does not fit"
    if best < (plan.check_interval or 1):
        return "the candidates that were given"
    return (
        f"the snapshot every {plan.check_interval} iterations, which ends a round. "
        "A longer --check-every allows more, but wastes more iterations past convergence"
    )
