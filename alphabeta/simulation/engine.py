"""A program on a network, as a discrete-event simulation: one simpy process for each rank."""

from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np
import simpy
from msgspec import Struct

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.machine.network import Cost, Network, TimedSteps, advance
from alphabeta.simulation.program import Program, Stage

_LEADING_RANKS = 5


@dataclass
class Meeting:
    """One stage's collective. No rank can leave before all have entered, so the last to enter resolves it."""

    stage: Stage
    resolved: simpy.Event
    entered: Floats
    missing: int  # ranks that have yet to enter
    left: Floats = field(init=False)
    origins: Ints = field(init=False)  # whose entry decided when each rank left
    latency: float = 0.0
    bandwidth: float = 0.0


class SimulatedRun(Struct, kw_only=True):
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
    """Runs when it is made. Its `meetings` then hold all that happened."""

    def __init__(self, program: Program, network: Network) -> None:
        self.network = network
        self.clock = simpy.Environment()
        self.meetings: list[Meeting] = []
        for stages in program.rounds:
            for stage in stages:
                self.meetings.append(Meeting(stage, self.clock.event(), np.zeros(program.ranks), program.ranks))
        self._allreduces: dict[int, tuple[TimedSteps, Cost]] = {}  # by words; most rounds are alike
        for rank in range(program.ranks):
            self.clock.process(self._rank(rank))
        self.clock.run()

    def _rank(self, rank: int) -> Generator[simpy.Event, None, None]:
        free = 0.0
        for meeting in self.meetings:
            entry = free + meeting.stage.compute[rank]
            meeting.entered[rank] = entry
            yield self.clock.timeout(max(entry - self.clock.now, 0.0))
            meeting.missing -= 1
            if not meeting.missing:
                self._resolve(meeting)
            yield meeting.resolved
            free = meeting.left[rank]

    def _resolve(self, meeting: Meeting) -> None:
        steps, cost = self._collective(meeting.stage)
        meeting.latency, meeting.bandwidth = cost
        meeting.left, meeting.origins = advance(meeting.entered, steps)
        meeting.resolved.succeed()

    def _collective(self, stage: Stage) -> tuple[TimedSteps, Cost]:
        if stage.kind is None:
            return [], Cost(0.0, 0.0)
        if stage.kind != "allreduce":
            return self._timed(stage.kind, stage.words)
        words = int(stage.words)
        if words not in self._allreduces:
            self._allreduces[words] = self._timed("allreduce", words)
        return self._allreduces[words]

    def _timed(self, kind: str, words: int | Ints) -> tuple[TimedSteps, Cost]:
        return self.network.timed_steps(kind, words), self.network.cost(kind, words)


def replay(program: Program, network: Network) -> SimulatedRun:
    meetings = Simulation(program, network).meetings
    seconds = program.repeat * float(meetings[-1].left.max())
    compute = program.repeat * float(sum(meeting.stage.compute.mean() for meeting in meetings))
    latency = program.repeat * sum(meeting.latency for meeting in meetings)
    bandwidth = program.repeat * sum(meeting.bandwidth for meeting in meetings)
    critical = _critical_compute(meetings, program.repeat)
    critical_communication = 0.0
    if latency or bandwidth:
        critical_communication = seconds - float(critical.sum())
    leading = np.argsort(-critical)[:_LEADING_RANKS]
    return SimulatedRun(
        seconds=seconds,
        ranks=program.ranks,
        compute=compute,
        waiting=max(seconds - compute - latency - bandwidth, 0.0),
        latency=latency,
        bandwidth=bandwidth,
        critical_compute=float(critical.sum()),
        critical_communication=critical_communication,
        critical_ranks=[(int(rank), float(critical[rank])) for rank in leading if critical[rank]],
        rounds=program.total_rounds,
        simulated_rounds=len(program.rounds),
    )


def _critical_compute(meetings: list[Meeting], repeat: float) -> Floats:
    """Each rank's seconds of work on the chain that leads back from the last rank to finish."""
    seconds = np.zeros(len(meetings[-1].left))
    rank = int(meetings[-1].left.argmax())
    for meeting in reversed(meetings):
        rank = meeting.origins[rank]
        seconds[rank] += repeat * meeting.stage.compute[rank]
    return seconds
