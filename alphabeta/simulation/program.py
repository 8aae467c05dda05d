"""A trace as a program: for each round, each rank's compute time and the collectives between."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.machine.compute import Setting, Work, around_exchange, epoch_setting, phase_seconds
from alphabeta.machine.description import Machine
from alphabeta.machine.network import Network
from alphabeta.machine.read import check_engine
from alphabeta.trace.format import FLOP_PHASES, ROUND_FIELDS, Trace

_RANK_ROUNDS = 200_000  # when a trace is spread over more ranks, fewer of its rounds are kept


class Stage(NamedTuple):
    """Local work, and then a collective unless `kind` is None."""

    compute: Floats  # seconds of each rank
    kind: str | None
    words: int | Ints


@dataclass
class Program:
    ranks: int
    rounds: list[list[Stage]]  # the first ones
    total_rounds: int
    repeat: float  # the run is this many times those rounds

    def cycled(self, rounds: int) -> "Program":
        """With this many rounds spelt out, by repeating the recorded ones."""
        spelt = [self.rounds[number % len(self.rounds)] for number in range(rounds)]
        return Program(self.ranks, spelt, self.total_rounds, self.repeat * len(self.rounds) / rounds)


def program_of(trace: Trace, machine: Machine | None, ranks: int | None = None) -> Program:
    """With a machine, compute times come from its rates; without one they are the recorded times."""
    ranks = ranks or trace.plan.ranks
    if machine:
        check_engine(machine, trace.plan.job.method)
    counts = _round_counts(trace, max(8, _RANK_ROUNDS // ranks))
    repeat = trace.iterations / counts["iterations"][:, 0].sum()
    _match_totals(counts, trace, repeat)
    facts = np.array([(rank.width, rank.stored.total) for rank in trace.ranks], float).T
    setting = Setting(trace.plan.dense, trace.vectors_read, facts[0], facts[1], hessians=trace.plan.hessians)
    if trace.plan.epochs:
        setting = epoch_setting(trace.plan, facts[1])
    if ranks != trace.plan.ranks:
        counts, setting = _rescaled(counts, setting, trace, ranks)
    exchange, reduces = trace.plan.on(ranks).exchange, trace.plan.on(ranks).reduces
    sent = counts.pop("sent")
    received = sent.sum(axis=1, keepdims=True) / (1 if exchange == "allgather" else ranks)
    work = Work(**counts, exchanged=sent + received)
    if machine:
        seconds = phase_seconds(machine, work, setting._replace(peers=ranks * bool(exchange)))
    else:
        seconds = _recorded_seconds(trace, counts, repeat)
    before, after = (np.broadcast_to(part, sent.shape) for part in around_exchange(seconds))
    rounds = []
    for number, words in enumerate(counts["formed"][:, 0].astype(int).tolist()):
        first = [Stage(before[number], exchange, sent[number].astype(np.int64))] if exchange else []
        compute = after[number] + (0 if exchange else before[number])
        rounds.append([*first, Stage(compute, "allreduce" if reduces else None, words)])
    return Program(ranks, rounds, trace.ranks[0].events["rounds"], repeat)


def recorded_machine(trace: Trace, schedules: dict[str, str]) -> Machine:
    """A network on which these schedules take what the collectives took on the rank that waited least."""
    unit = Machine(name="recorded", alpha=1.0, beta=0.0, gamma=0.0, schedules=schedules)
    network = Network(unit, trace.plan.ranks)
    kinds = {"allreduce": "allreduce"} | ({"exchange": trace.plan.exchange} if trace.plan.exchange else {})
    steps = sum(trace.ranks[0].phases[phase].calls * network.scheduled(kind, 0) for phase, kind in kinds.items())
    seconds = min(sum(rank.phases[phase].seconds for phase in kinds) for rank in trace.ranks)
    return replace(unit, alpha=seconds / max(steps, 1))


def _round_counts(trace: Trace, most: int) -> dict[str, Floats]:
    """[round, rank]"""
    return {name: np.array([rank.rounds[name][:most] for rank in trace.ranks], float).T for name in ROUND_FIELDS}


def _scaled_to(sample: Floats, totals: Floats, evenly: Floats) -> Floats:
    """Each rank's rounds, in their own proportions if they have any, adding up to its total."""
    shape = np.where(sample.sum(axis=0) > 0, sample, evenly)
    return shape * (totals / shape.sum(axis=0))


def _match_totals(counts: dict[str, Floats], trace: Trace, repeat: float) -> None:
    """The first rounds give the variation, and the whole run gives the amounts."""
    totals = {name: [rank.phases[name].flops for rank in trace.ranks] for name in FLOP_PHASES}
    for name in ("updates", "rows") if trace.plan.epochs else ("updates",):  # later epochs may leave items out
        totals[name] = [rank.events[name] for rank in trace.ranks]
    for name, total in totals.items():
        counts[name] = _scaled_to(counts[name], np.array(total) / repeat, counts["iterations"])


def _recorded_seconds(trace: Trace, counts: dict[str, Floats], repeat: float) -> dict[str, Floats]:
    seconds = {}
    for name in ("draw", *FLOP_PHASES):
        totals = np.array([rank.phases[name].seconds for rank in trace.ranks]) / repeat
        seconds[name] = _scaled_to(counts.get(name, counts["rows"]), totals, counts["iterations"])
    return seconds


def _rescaled(
    counts: dict[str, Floats], setting: Setting, trace: Trace, ranks: int
) -> tuple[dict[str, Floats], Setting]:
    """The same rounds on other ranks. Each takes on the unevenness of a recorded rank."""
    old, new = trace.plan, trace.plan.on(ranks)
    stand_in = np.arange(ranks) * old.ranks // ranks

    def shared_out(amounts: Floats, was_shared: bool = True, is_shared: bool = True) -> Floats:
        whole = amounts.sum(axis=-1, keepdims=True) / (1 if was_shared else old.ranks)
        weights = amounts[..., stand_in] + 1e-9
        return whole * weights / weights.sum(axis=-1, keepdims=True) * (1 if is_shared else ranks)

    splits = old.exchange != "allgather", new.exchange != "allgather"
    result = {name: values[:, stand_in] for name, values in counts.items()}
    result |= {name: shared_out(counts[name], old.reduces, new.reduces) for name in ("products", "gram")}
    if old.epochs:  # the epochs that more ranks would need are not known
        moved = {name: shared_out(counts[name]) for name in ("rows", "updates", "products", "steps", "update")}
        moved["gram"] = counts["gram"][:, stand_in]
        return result | moved, epoch_setting(new, shared_out(setting.stored))
    if old.hessians:
        moved = {"rows": shared_out(counts["rows"])}
        return result | moved, setting._replace(width=old.unknowns, stored=shared_out(setting.stored))
    result["update"] = shared_out(counts["update"], *splits)
    entries = shared_out(counts["products"], old.reduces).sum(axis=1) / (2 * setting.reads)
    result["sent"] = sent_by_owners(entries * (1 if old.dense else 2) * bool(new.exchange), counts["rows"][:, 0], ranks)
    return result, setting._replace(width=shared_out(setting.width, *splits), stored=shared_out(setting.stored))


def sent_by_owners(words: Floats, rows: Floats, ranks: int) -> Floats:
    """[round, rank], when each of a round's rows has an owner drawn at random."""
    whole_rows = np.maximum(np.rint(rows), 1).astype(int)
    owned = np.random.default_rng(0).multinomial(whole_rows, np.full(ranks, 1 / ranks))
    return owned * (words / whole_rows)[:, None]
