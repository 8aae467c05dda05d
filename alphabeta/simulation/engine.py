"""A program on a network, as a discrete-event simulation: one simpy process for each rank."""

import functools
from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np
import simpy
from msgspec import Struct

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.machine.network import Network, TimedSteps, advance
from alphabeta.simulation.program import Program, Stage


@dataclass
class Meeting:
    """One stage's collective. No rank can leave before all have entered, so the last to enter resolves it."""

    stage: Stage
    resolved: simpy.Event
    entered: Floats
    missing: int
    left: Floats = field(init=False)
    origins: Ints = field(init=False)  # whose entry decided when each rank left
    latency: float = 0.0
    bandwidth: float = 0.0


class Replay(Struct):
    """`compute`, `waiting`, `latency` and `bandwidth` are the mean rank's, and add up to `seconds`."""

    seconds: float
    ranks: int
    compute: float
    waiting: float
    latency: float
    bandwidth: float
    critical_compute: float  # on the chain of events that sets `seconds`
    critical_communication: float
    critical_ranks: list[tuple[int, float]]  # the ranks with the most compute on that chain, and their seconds
    rounds: int
    simulated_rounds: int


class Simulation:
    def __init__(self, program: Program, network: Network) -> None:
        self.network, self.clock = network, simpy.Environment()
        stages = [stage for stages in program.rounds for stage in stages]
        self.meetings = [Meeting(one, self.clock.event(), np.zeros(program.ranks), program.ranks) for one in stages]
        self._allreduce = functools.cache(lambda words: self._timed("allreduce", words))
        for rank in range(program.ranks):
            self.clock.process(self._rank(rank))
        self.clock.run()

    def _rank(self, rank: int) -> Generator[simpy.Event, None, None]:
        free = 0.0
        for meeting in self.meetings:
            entry = meeting.entered[rank] = free + meeting.stage.compute[rank]
            yield self.clock.timeout(max(entry - self.clock.now, 0.0))
            meeting.missing -= 1
            if not meeting.missing:
                self._resolve(meeting)
            yield meeting.resolved
            free = meeting.left[rank]

    def _timed(self, kind: str, words: int | Ints) -> tuple[TimedSteps, float, float]:
        return self.network.timed_steps(kind, words), *self.network.cost(kind, words)

    def _resolve(self, meeting: Meeting) -> None:
        _, kind, words = meeting.stage
        steps: TimedSteps = []
        if kind:
            found = self._allreduce(int(words)) if kind == "allreduce" else self._timed(kind, words)
            steps, meeting.latency, meeting.bandwidth = found
        meeting.left, meeting.origins = advance(meeting.entered, steps)
        meeting.resolved.succeed()


def replay(program: Program, network: Network) -> Replay:
    meetings, repeat = Simulation(program, network).meetings, program.repeat
    rank, critical = int(meetings[-1].left.argmax()), np.zeros(program.ranks)
    seconds = repeat * float(meetings[-1].left[rank])
    for meeting in reversed(meetings):
        rank = meeting.origins[rank]
        critical[rank] += repeat * meeting.stage.compute[rank]
    compute = repeat * float(sum(meeting.stage.compute.mean() for meeting in meetings))
    latency, bandwidth = (repeat * sum(getattr(one, part) for one in meetings) for part in ("latency", "bandwidth"))
    communication = seconds - float(critical.sum()) if latency + bandwidth else 0.0
    leading = [(int(rank), float(critical[rank])) for rank in np.argsort(-critical)[:5] if critical[rank]]
    return Replay(
        seconds, program.ranks, compute, max(seconds - compute - latency - bandwidth, 0.0), latency, bandwidth,
        float(critical.sum()), communication, leading, program.total_rounds, len(program.rounds),
    )  # fmt: skip
