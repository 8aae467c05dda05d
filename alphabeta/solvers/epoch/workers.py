"""One rank's items and threads, for the epoch methods; and the passes over them outside the rounds."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from alphabeta.data.blocks import with_constant
from alphabeta.kernels import coordinate
from alphabeta.kernels.arrays import Floats, Ints, aligned_zeros
from alphabeta.kernels.coordinate import Coordinates
from alphabeta.kernels.order import new_deck
from alphabeta.kernels.rows import add_all, dot_all, rows_of, square_all
from alphabeta.kernels.tally import EVENTS, FORMED, ITERATIONS, PASSES, ROUNDS, SETUP, new_tally
from alphabeta.parallel.collectives import Link
from alphabeta.parallel.threads import new_barrier, side_by_side
from alphabeta.problems.penalty import penalty_of
from alphabeta.solvers.epoch.round import LOGISTIC_SMOOTHNESS, EpochRound
from alphabeta.solvers.stopwatch import new_stopwatch
from alphabeta.spec.plan import Plan

T = TypeVar("T")

_DUALS = {
    "ridge": coordinate.SQUARED,
    "svm": coordinate.HINGE,
    "svm-l2": coordinate.SQUARED_HINGE,
    "logistic": coordinate.LOGISTIC,
}
# Each worker allows for all others moving the same way, which they seldom do. Longer steps win some of that back.
_OVERSTEP = 1.75
_PADDING = 32  # words between replicas, so that no two share a pair of cache lines
_SMALL_PASS = 100_000  # entries, for which starting threads would take longer than the pass


class Crew:
    """An intercept is the weight of a constant feature: a last column in the dual, a last item in the primal.

    `targets` are those of its own samples, and empty in the primal.
    """

    def __init__(self, matrix: Any, targets: Floats, first: int, rank: int, plan: Plan) -> None:
        job, samples, dual = plan.job, plan.shape.samples, plan.draws == "samples"
        self.plan, self.rank, self.first, penalised = plan, rank, first, matrix.shape[0]
        if job.intercept and (dual or rank == plan.ranks - 1):
            matrix = with_constant(matrix, plan.constant, axis=int(dual))
        self.count, self.phase, self.barrier = matrix.shape[0], SETUP, new_barrier(plan.threads)
        self.tallies, penalty = [new_tally() for _ in range(plan.threads)], penalty_of(job)
        self.own = Coordinates(
            rows=rows_of(matrix),
            weights=aligned_zeros(self.count),
            targets=targets,
            norms=np.empty(self.count),
            rested=np.zeros(self.count * plan.shrinks, np.uint8),
            kind=_DUALS[job.problem] if dual else coordinate.PRIMAL,
            cost=1 / (job.lam * samples) if dual else 0.0,
            l1=penalty.l1 * samples,
            l2=penalty.l2 * samples,
            penalised=penalised,
            overstep=_OVERSTEP if plan.ranks * plan.replicas > 1 else 1.0,
        )
        self.scores, self.ranks = np.empty(self.count), plan.ranks

    def find_norms(self) -> None:
        self._in_parts(
            lambda part, tally: square_all(self.own.rows.only(part), self.own.norms[part], tally, self.phase)
        )

    def _in_parts(self, task: Callable[[slice, Ints], T]) -> list[T]:
        """A pass in which each thread takes consecutive items."""
        rows = self.own.rows
        if self.plan.threads == 1 or len(rows.values) < _SMALL_PASS:
            return [task(slice(None), self.tallies[0])]
        edges = [
            *np.searchsorted(rows.starts, np.arange(self.plan.threads) * len(rows.values) // self.plan.threads),
            None,
        ]
        return side_by_side(lambda thread: task(slice(*edges[thread : thread + 2]), self.tallies[thread]), self.barrier)

    def products(self, vector: Floats, then: Callable[[slice], T]) -> list[T]:
        """Fills `scores` with the rows' products; each thread goes on to `then` for its own part of them."""

        def task(part: slice, tally: Ints) -> T:
            dot_all(self.own.rows.only(part), vector, self.scores[part], tally, self.phase)
            return then(part)

        return self._in_parts(task)

    def combination(self, weights: Floats) -> Floats:
        def task(part: slice, tally: Ints) -> Floats:
            vector = np.zeros(self.plan.shared_words)
            add_all(self.own.rows.only(part), weights[part], vector, tally, self.phase)
            return vector

        return np.sum(self._in_parts(task), axis=0)

    def rounds(self, link: Link, histories: list[Ints], islands: int) -> list[EpochRound]:
        """One for each thread."""
        plan, threads, words = self.plan, self.plan.threads, self.plan.shared_words
        stride = -(-words // _PADDING) * _PADDING + _PADDING
        replicas = aligned_zeros(plan.replicas * stride).reshape(plan.replicas, stride)
        seed = (plan.job.seed + self.rank * 0x9E3779B97F4A7C15) % 2**63
        bound = LOGISTIC_SMOOTHNESS if plan.job.classifies and plan.draws == "features" else 1.0
        decks = [new_deck(seed, plan.bucket, self.count, thread, threads, islands) for thread in range(threads)]
        return [
            EpochRound(
                s=plan.s,
                reduces=plan.reduces and thread == 0,
                buffer=replicas[0, :words],
                link=link,
                watch=new_stopwatch(thread == 0 and len(history) > 0),
                history=history,
                barrier=self.barrier,
                own=self.own,
                deck=deck,
                order=np.zeros((deck.stop - deck.start) * plan.bucket + 1, np.uint32),
                replicas=replicas,
                replica=replicas[thread % plan.replicas, :words],
                start=words * thread // threads,
                stop=words * (thread + 1) // threads,
                ranks=self.ranks,
                stiffness=bound * self.ranks * plan.replicas,
                atomic=plan.replicas < threads and not plan.job.wild,
                slight=aligned_zeros(1),
                request=np.zeros(2, np.int64),
            )
            for thread, (deck, history) in enumerate(zip(decks, histories, strict=True))
        ]


def merged(tallies: list[Ints]) -> Ints:
    """A rank's counts from its threads', of which each has counted every round and pass."""
    total, repeated = np.sum(tallies, axis=0), [ROUNDS, ITERATIONS, FORMED, PASSES]
    total[..., EVENTS, repeated] = tallies[0][..., EVENTS, repeated]
    return total
