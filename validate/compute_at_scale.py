"""The predicted compute of a round on up to 4,096 ranks, beside the real kernels on the shards that set its pace.

A round takes as long as its slowest rank. The shards timed are the fullest, the emptiest, some typical ones, the
widest, and for each round the one that meets the most entries in it. One set of timings picks each round's slowest
shard, and another gives its time, so that noise does not pass for imbalance.
"""

import argparse
import itertools
import statistics
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from support.command import calibrated, one_alpha_beta_gamma
from support.lone_rank import Dealer, LoneRank, Tape
from support.markdown import distinct, grouped, listed, percent, table, times, with_notes
from support.script import Options, Row, Script
from support.sets import BENCHMARK_SETS, source_of
from threadpoolctl import threadpool_limits

from alphabeta import Machine
from alphabeta.data.load import Instance, load
from alphabeta.data.shard import Shard
from alphabeta.kernels.stream import drawn
from alphabeta.kernels.tally import EVENTS, ROWS, UPDATES
from alphabeta.parallel.world import World
from alphabeta.prediction.candidates import Effort
from alphabeta.prediction.gram.model import GramCostModel
from alphabeta.prediction.model import Scenario
from alphabeta.spec.families import rules_of
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS
from alphabeta.spec.plan import Plan
from alphabeta.theory.gram.counts import COUNTS

TUNING_SETS = ("mushrooms", "cocoa_small_train.dat", "small sparse", "wide dense")
S_STEP_METHODS = ("bcd", "prox-bcd", "acc-bcd", "bdcd", "dcd", "sgd")
LENGTHS = (1, 8, 32, 128)
RANKS = (2, 16, 256, 4096)
ALL_UP_TO = 16  # ranks, of which every shard is timed
FEW_ROUNDS = 24  # that are scored on more ranks, where each round may need a shard of its own
MOST_ROUNDS = 2000
WORK = 2e7  # products of two entries, in the rounds of one timing of all the data
LONGEST_ROUND = 1e9  # likewise. A longer one is left out
TYPICAL = 3  # shards
REPEATS = 3  # to pick the slowest shards, and as many again to time them


def round_work(plan: Plan) -> float:
    """With a row's fixed cost, as of some entries."""
    return plan.job.s**2 * (plan.shape.nonzeros / plan.items + 50)


def taped_rounds(plan: Plan) -> int:
    """The first quarter only warms the caches."""
    fewest = 4 if plan.dense else FEW_ROUNDS * 4 // 3
    return int(np.clip(WORK / round_work(plan), fewest, MOST_ROUNDS))


def shards_that_matter(dealer: Dealer, plan: Plan, scored: slice) -> tuple[list[int], list[int]]:
    """All their ranks, from the emptiest shard to the fullest; and the typical ones among them."""
    edges = dealer.edges(plan)
    widths = np.diff(edges)
    holders = np.repeat(np.arange(plan.ranks), widths)
    stored = widths
    if not plan.dense:
        stored = np.bincount(holders[dealer.whole.matrix.indices], minlength=plan.ranks)
    rising = np.argsort(stored, kind="stable").tolist()
    if plan.ranks <= ALL_UP_TO and not plan.dense:
        return rising, rising
    typical = [rising[plan.ranks * (2 * part + 1) // (2 * TYPICAL)] for part in range(TYPICAL)]
    chosen = {rising[0], rising[-1], int(widths.argmax()), *typical}
    if not plan.dense:
        items, _ = drawn(plan, 0, scored.stop * plan.job.s + plan.job.s)
        for rows in items.reshape(-1, plan.job.s)[1:][scored]:
            met = holders[sparse.csr_array(dealer.whole.matrix[rows]).indices]
            chosen.add(int(np.bincount(met, minlength=1).argmax()))
    return [rank for rank in rising if rank in chosen], typical


class Case:
    """The shards that matter to one plan, ready to be timed."""

    def __init__(self, dealer: Dealer, plan: Plan, tape: Tape, shards: dict[int, Shard]) -> None:
        """`shards` keeps those that are dealt, by rank, for the next s."""
        self.plan = plan
        self.changing = changing_share(tape)
        self.scored = slice((tape.rounds - 1) // 4, tape.rounds - 1)
        if plan.ranks > ALL_UP_TO:
            tape = tape._replace(rounds=min(tape.rounds, 4 * FEW_ROUNDS))
            self.scored = slice(max(tape.rounds - 1 - FEW_ROUNDS, 0), tape.rounds - 1)
        self.ranks, self.typical = shards_that_matter(dealer, plan, self.scored)
        edges = dealer.edges(plan)
        for rank in set(self.ranks) - set(shards):
            shards[rank] = dealer.shard(plan, edges, rank)
        self.lone_ranks = [LoneRank(shards[rank], plan, rank, tape) for rank in self.ranks]
        self.timings = []  # [repeat, shard, round]

    def time_once(self) -> None:
        self.timings.append([one.round_seconds()[self.scored] for one in self.lone_ranks])

    def row(self) -> Row:
        """With the seconds of a round."""
        picking = np.median(self.timings[0::2], axis=0)
        scoring = np.median(self.timings[1::2], axis=0)
        slowest = np.take_along_axis(scoring, picking.argmax(axis=0)[None], axis=0)
        means = dict(zip(self.ranks, scoring.mean(axis=1), strict=True))
        return {
            "method": self.plan.job.method,
            "dense": self.plan.dense,
            "ranks": self.plan.ranks,
            "s": self.plan.job.s,
            "changing": self.changing,
            "shards": len(self.ranks),
            "rounds": scoring.shape[1],
            "slowest": slowest.mean(),
            "fullest": means[self.ranks[-1]],
            "typical": statistics.mean(means[rank] for rank in self.typical),
            "emptiest": means[self.ranks[0]],
        }


def changing_share(tape: Tape) -> float:
    """Of the steps, as a pilot would measure it."""
    events = tape.whole.tally[EVENTS]
    return float(events[UPDATES] / (events[ROWS] * COUNTS[tape.whole.plan.job.method].writes))


def predicted(model: GramCostModel, s: int, changing: float) -> float:
    return model.price({"s": s}, Effort(s, updates=changing)).compute


def models(instance: Instance, plan: Plan, machine: Machine, textbook: Machine) -> dict[str, GramCostModel]:
    return {
        "predicted": GramCostModel(plan, Scenario(machine, {}, instance)),
        "predicted_even": GramCostModel(plan, Scenario(machine, {})),
        "one_gamma": GramCostModel(plan, Scenario(textbook, {}, instance)),
    }


def compare(source: str, method: str, options: Options, machines: list[Machine]) -> Iterator[Row]:
    job = Job(method=method, problem=METHODS[method].problems[0], tol=0.0, iterations=10**9)
    instance = load(source, job, World())
    alone = instance.plan(job, 1)
    dealer = Dealer(instance, alone)
    plans = [alone.with_job(s=s) for s in ((1, 8) if options.tiny else LENGTHS)]
    tapes = {plan.job.s: dealer.record(plan, taped_rounds(plan)) for plan in plans if round_work(plan) < LONGEST_ROUND}
    cases = []
    priced = {}
    for ranks in (count for count in RANKS if count <= alone.width):
        plan = rules_of(alone).on(ranks)
        priced[ranks] = models(instance, plan, *machines)
        shards = {}
        cases += [Case(dealer, plan.with_job(s=s), tape, shards) for s, tape in tapes.items()]
    for _ in range(2 * REPEATS):  # in turns, since the host's speed drifts
        for case in cases:
            case.time_once()
    for case in cases:
        own = priced[case.plan.ranks]
        yield case.row() | {name: predicted(model, case.plan.job.s, case.changing) for name, model in own.items()}


def measure(options: Options) -> list[Row]:
    path = calibrated(options, "shared memory")
    machines = [Machine.load(path), one_alpha_beta_gamma(path)]
    names = ("sparse", "dense") if options.tiny else options.sets
    methods = ("bdcd",) if options.tiny else options.methods
    rows = []
    with threadpool_limits(1):
        for name, method in itertools.product(names, methods):
            for row in compare(source_of(name, options), method, options, machines):
                rows.append({"data": name} | row)
                print(name, method, row["ranks"], row["s"], f"{row['predicted'] / row['slowest']:.2f}", flush=True)
    return rows


def median_ratio(rows: list[Row], above: str, below: str) -> float:
    return statistics.median(row[above] / row[below] for row in rows)


def median_error(rows: list[Row], model: str) -> float:
    return statistics.median(abs(row[model] / row["slowest"] - 1) for row in rows)


def errors(rows: list[Row]) -> str:
    lines = []
    for (dense, ranks), own in sorted(grouped(rows, "dense", "ranks").items()):
        ratios = [row["predicted"] / row["slowest"] for row in own]
        lines.append(
            (
                "dense" if dense else "sparse",
                f"{ranks:,}",
                len(own),
                times(median_ratio(own, "slowest", "typical")),
                times(median_ratio(own, "predicted", "predicted_even")),
                f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
                percent(median_error(own, "predicted")),
                percent(median_error(own, "one_gamma")),
            )
        )
    imbalance = ("true imbalance", "predicted imbalance")
    header = ("data", "ranks", "cases", *imbalance, "predicted over measured", "our error", "error of one γ")
    ours = percent(median_error(rows, "predicted"))
    baseline = percent(median_error(rows, "one_gamma"))
    sets = listed(distinct(rows, "data"))
    notes = f"The sets are {sets}. Over all {len(rows)} cases our median error is {ours}, and that of one γ {baseline}."
    return with_notes(table(header, lines), notes)


def add_options(parser: argparse.ArgumentParser) -> None:
    sets = (*BENCHMARK_SETS, *TUNING_SETS)
    parser.add_argument("--sets", nargs="+", choices=sets, default=BENCHMARK_SETS, help="default: the first four")
    parser.add_argument("--methods", nargs="+", choices=S_STEP_METHODS, default=S_STEP_METHODS, help="default: all")


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[errors], timed=True, add_options=add_options)

if __name__ == "__main__":
    SCRIPT.main()
