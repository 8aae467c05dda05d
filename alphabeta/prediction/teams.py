"""The best number of threads and bucket size of an epoch method, for the time to reach the tolerance."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec.structs import asdict

from alphabeta.errors import require
from alphabeta.machine.compute import Work
from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Cost, Network
from alphabeta.prediction.candidates import Candidate
from alphabeta.prediction.search import NEAR, Prediction, Subject, basis_of, summarise
from alphabeta.simulation.rounds import Share, round_model
from alphabeta.spec.methods import METHODS
from alphabeta.spec.plan import Plan
from alphabeta.theory.epoch import counts as epochs

if TYPE_CHECKING:
    from alphabeta.data.load import Instance

_USUAL_BUCKETS = (1, 4, 8, 16, 32)
_WORTH_A_CHANGE = 1.05  # the pilot's epochs vary this much with the seed, so a smaller gain keeps the usual bucket


class Effort(NamedTuple):
    """What a run takes: its epochs, and the share of a full epoch's work that each does."""

    epochs: float
    visits: float = 1.0
    products: float = 1.0
    updates: float = 1.0


class Team(Candidate, kw_only=True):
    """Its `s` is the epochs in a round."""

    threads: int
    bucket: int
    iterations: int

    @property
    def knobs(self) -> dict[str, int]:
        return {"threads": self.threads, "bucket": self.bucket}


class TeamPrediction(Prediction, kw_only=True):
    """`near_best` is a range of threads."""

    best: Team
    candidates: list[Team]  # type: ignore[assignment]
    pilot: Any


def predict_teams(
    plan: Plan, machine: Machine, instance: "Instance | None", threads: list[int] | None, buckets: list[int] | None
) -> TeamPrediction:
    """Collective if several ranks read the data. Without data or a tolerance, only the time of an epoch counts."""
    knobs, network, cores = METHODS[plan.job.method].options, Network(machine, plan.ranks), _cores(plan, machine)
    threads = threads or (sorted({*(2**at for at in range(cores.bit_length())), cores}) if "threads" in knobs else [1])
    fitting = [count for count in threads if _bytes(plan.with_job(threads=count)) <= _memory(plan, machine)]
    require(fitting, f"nothing fits in the memory of {plan.ranks} rank(s) of {machine.name}. Use more ranks.")
    usual, piloted = plan.with_job(threads=fitting[-1]).bucket, bool(instance and plan.tol)
    most = plan.items // (4 * plan.ranks * fitting[-1]) if piloted and "bucket" in knobs else 0
    buckets = buckets or sorted({usual, *(size for size in _USUAL_BUCKETS if size <= most)})
    require(buckets[-1] <= plan.items, f"--bucket {buckets[-1]} exceeds the data's {plan.items} {plan.draws}.")
    usual = min(buckets, key=lambda size: abs(math.log(size / usual)))
    basis, pilot = basis_of(plan, machine, instance is not None), None
    efforts = {(count, size): Effort(plan.nominal_iterations) for count in {1, *fitting} for size in buckets}
    if instance and piloted:
        from alphabeta.prediction.epoch_pilot import run_pilot

        efforts, pilot = run_pilot(instance, plan, sorted({1, *fitting}), buckets, usual)
        basis["iterations"] = pilot.basis
    else:
        basis["iterations"] = f"assumed: {plan.nominal_iterations:,} epochs for all, though more threads need more"
    basis["work"] = "assumed: the threads share the non-zeros evenly"
    if "threads" in knobs:
        basis["cores"] = f"assumed: {cores} for each rank" + ", and one for each thread beyond" * (threads[-1] > cores)
    teams = {key: _team(plan.with_job(threads=key[0], bucket=key[1]), network, one) for key, one in efforts.items()}
    listed = [teams[count, size] for count in fitting for size in buckets]
    left_out = [(count, "the threads' replicas do not fit in memory") for count in threads if count not in fitting]
    common = asdict(summarise(Subject.of(plan), network, list(listed), teams[1, usual], left_out, basis))
    plain = teams[common["best"].threads, usual]
    best = plain if plain.seconds <= _WORTH_A_CHANGE * common["best"].seconds else common["best"]
    near = [one.threads for one in listed if one.bucket == best.bucket and one.seconds <= NEAR * best.seconds]
    form = "the dual" if plan.draws == "samples" else "the primal"
    common.update(
        best=best, iterations=best.iterations, near_best=(near[0], near[-1]), layout_reason=f"it solves {form}"
    )
    return TeamPrediction(**common, pilot=pilot)


def _cores(plan: Plan, machine: Machine) -> int:
    """Ranks that a node can hold share one. More are taken to have a node each."""
    return machine.ranks_per_node // plan.ranks or machine.ranks_per_node


def _memory(plan: Plan, machine: Machine) -> float:
    return (machine.memory_bytes or math.inf) * _cores(plan, machine)


def _stored(plan: Plan) -> float:
    return (plan.items * plan.width if plan.dense else plan.shape.nonzeros) / plan.ranks


def _bytes(plan: Plan) -> float:
    own = _stored(plan) * (1 if plan.dense else 1.5) + 6 * plan.items / plan.ranks
    return WORD_BYTES * (own + (plan.replicas + 1) * plan.shared_words)


def _team(plan: Plan, network: Network, effort: Effort) -> Team:
    rows = plan.s * effort.visits * plan.items / plan.ranks
    full = 2 * plan.s * _stored(plan)
    rounds = effort.epochs / plan.s
    work = Work(
        iterations=plan.s, rows=rows, formed=plan.shared_words, updates=rows * effort.updates / (effort.products or 1),
        products=full * effort.products, gram=epochs.merge_flops(plan, plan.s, 1), steps=rows * epochs.step_flops(plan),
        update=full * effort.updates, exchanged=0,
    )  # fmt: skip
    seconds = round_model(plan).phase_seconds(network.machine, work, Share(plan.shared_words, _stored(plan)))
    compute = rounds * float(sum(seconds.values()))
    cost = network.cost("allreduce", plan.shared_words) if plan.reduces else Cost(0, 0)
    latency, bandwidth = rounds * cost.latency, rounds * cost.bandwidth
    return Team(
        s=plan.s, threads=plan.threads, bucket=plan.bucket, iterations=math.ceil(effort.epochs), compute=compute,
        seconds=compute + latency + bandwidth, latency=latency, bandwidth=bandwidth, memory_bytes=_bytes(plan),
    )  # fmt: skip
