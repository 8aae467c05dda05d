"""A method that is set up and ready to iterate, whatever its kind of round."""

import importlib
import math
import time
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from alphabeta.data.shard import Shard
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.kernels.tally import CHECK, SETUP
from alphabeta.machine.schedules import DEFAULTS
from alphabeta.parallel.collectives import Link, sum_over_ranks
from alphabeta.parallel.world import World
from alphabeta.problems.gaps import Assessment
from alphabeta.solvers.round import run_rounds
from alphabeta.spec.plan import Plan

STRETCH_ENTRIES = 2e8
_HISTORY_ROUNDS, _HISTORY_RECORDS = 256, 16_384  # for one rank, and for all together


class Observed(NamedTuple):
    """What a trace needs to know of one rank. The last three are as in its format."""

    rank: int
    tally: Ints
    history: Ints
    arrays: Any  # nested tuples of all that its rounds work on
    width: int
    first_item: int
    stored: Ints
    read: Ints
    written: Ints


class Run(ABC):
    """Constructing and advancing it are collective."""

    schedule = DEFAULTS["allreduce"]
    library = ""  # what carries the messages, if not the world's MPI
    tally: Ints
    work: Any
    method: Any

    def __init__(self, shard: Shard, plan: Plan, world: World, traced: bool = False) -> None:
        began = time.perf_counter()
        self.plan, self.world, self.phase = plan, world, SETUP
        self.iterations, self.first_iteration, self.seconds = 0, 0, 0.0
        self._set_up(shard, traced)
        self.advance(0)  # compiles, or loads from the cache
        self.phase, self.other_seconds = CHECK, {SETUP: time.perf_counter() - began, CHECK: 0.0}

    @abstractmethod
    def _set_up(self, shard: Shard, traced: bool) -> None:
        """Sets `tally`, `method` and `work`."""

    @abstractmethod
    def observed(self) -> list[Observed]:
        """Collective. For each rank that this process speaks for."""

    def saved(self) -> dict[str, Any]:
        """Collective; whole on rank 0. All that the iterations have changed, for a checkpoint."""
        remembered = {name: np.array(getattr(self.method, name)) for name in self.method.remembered}
        return self._replicated() | remembered

    def restore(self, saved: dict[str, Any]) -> None:
        for name, array in self._replicated().items():
            array[...] = saved[name].reshape(array.shape)
        for name in self.method.remembered:
            setattr(self.method, name, type(getattr(self.method, name))(saved[name].tolist()))

    def _replicated(self) -> dict[str, Any]:
        """The arrays that every rank holds whole."""
        return {name: part for name, part in self.method.state._asdict().items() if isinstance(part, np.ndarray)}

    def _link(self) -> Link:
        return self.world.link

    def _solver(self) -> Any:
        return importlib.import_module(
            f"alphabeta.solvers.{self.plan.family}.{self.plan.job.method.replace('-', '_')}"
        ).Solver

    def _new_history(self, traced: bool) -> Ints:
        rounds = min(_HISTORY_ROUNDS, max(8, _HISTORY_RECORDS // self.plan.ranks)) if traced else 0
        return np.zeros((rounds, *self.tally.shape), np.int64)

    def agreed(self, own: Assessment) -> Assessment:
        """Rank 0's assessment: sums may differ between ranks in the last bit, and a decision must not."""
        values = np.array(own) if self.world.rank == 0 else np.zeros(2)
        sum_over_ranks(self.world.link, values, self.tally, self.phase)
        return Assessment(*values.tolist())

    @property
    def charged_seconds(self) -> float:
        """The time of the method itself, without set-up and stopping tests."""
        return self.seconds

    def advance(self, iterations: int) -> float:
        """Returns this rank's seconds for them."""
        last = self.iterations + iterations
        seconds = self._run(last)
        self.iterations, self.seconds = last, self.seconds + seconds
        return seconds

    def _run(self, last: int) -> float:
        return run_rounds(self.method.state, self.work, self.iterations, last, self.tally)

    @property
    def stretch(self) -> int:
        """Iterations between returns to Python: whole rounds, some tenths of a second, and the same on every rank."""
        return self.plan.iteration_limit

    def next_test(self, gap: float) -> int:
        """The iteration of the next stopping test, after one that found this gap; NaN before the first."""
        passed = max(self.iterations - math.isnan(gap), 0)  # a resumed run may owe a test where it stands
        if self.plan.spaces_tests:
            return self._spaced_test(passed, gap)
        interval = self.plan.check_interval or self.plan.iteration_limit
        return (passed // interval + 1) * interval

    def _spaced_test(self, passed: int, gap: float) -> int:
        """A test costs an iteration or more. Testing at the squares balances that against going too far."""
        return max(math.isqrt(passed) + 1, 2) ** 2

    def phase_seconds(self) -> Floats:
        """The rounds' measured time, shared out as in the timed rounds; and the time outside them."""
        spent = self.work.watch.spent
        seconds = self.seconds * spent / (spent.sum() or 1.0)
        for phase, extra in self.other_seconds.items():
            seconds[phase] = extra
        return seconds
