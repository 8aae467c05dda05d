"""A point on the grid of knobs: the iterations that it needs, their price, and the Candidate that these make."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from alphabeta.machine.curves import SHORT_BELOW
from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.network import Network
from alphabeta.spec.job import Job, setting_text

Knobs = dict[str, int]  # a value for each knob, in the family's order
Point = tuple[int, ...]  # the same values, as a key
Source = Literal["given", "assumed", "pilot"]  # of a count of iterations
COSTS = ("compute", "latency", "bandwidth")


def point_of(knobs: Knobs) -> Point:
    return tuple(knobs.values())


class Effort(NamedTuple):
    """What a run takes: its iterations, and the share of a full iteration's work that each does."""

    iterations: float
    visits: float = 1.0
    products: float = 1.0
    updates: float | None = None  # only a pilot can tell
    tests: float | None = None  # if the rules do not fix their number
    spread: float = 0.0  # the standard deviation of the logarithm of the iterations
    reaches: bool = True  # if not, the run ends above its tolerance

    def times(self, factor: float) -> "Effort":
        """Of a run that is so many times as long."""
        tests = None if self.tests is None else self.tests * math.sqrt(factor)
        return self._replace(iterations=max(self.iterations * factor, 1), tests=tests)


class Estimate(NamedTuple):
    """The effort at each point of a grid, and where that comes from."""

    efforts: Mapping[Point, Effort]
    basis: str | None  # None if the user gave the iterations
    pilot: dict[str, Any] | None = None  # the record of the pilot, if one ran
    pilot_seconds: float = 0.0

    @classmethod
    def assumed(cls, grid: Iterable[Knobs], iterations: int, basis: str | None) -> "Estimate":
        return cls({point_of(knobs): Effort(iterations) for knobs in grid}, basis)

    @property
    def source(self) -> Source:
        if self.pilot:
            return "pilot"
        return "assumed" if self.basis else "given"


class Price(Struct, frozen=True):
    """Seconds by cause. Prices add up and scale as work that is done in turn, so the memory is the most at once."""

    compute: float = 0.0
    latency: float = 0.0
    bandwidth: float = 0.0
    memory_bytes: float = 0.0  # of the fullest rank
    message_bytes: int = SHORT_BELOW  # of the allreduce that takes most of the time, which the interval goes by

    @classmethod
    def of_collective(cls, network: Network, kind: str, words: Any) -> "Price":
        """`words` is a count for an allreduce, and else an array of what each rank sends."""
        if network.ranks == 1:
            return cls()
        cost = network.cost(kind, words)
        size = WORD_BYTES * int(words) if kind == "allreduce" else SHORT_BELOW
        return cls(latency=float(cost.latency), bandwidth=float(cost.bandwidth), message_bytes=size)

    @property
    def communication(self) -> float:
        return self.latency + self.bandwidth

    @property
    def seconds(self) -> float:
        return self.compute + self.latency + self.bandwidth

    def __add__(self, other: "Price") -> "Price":
        return Price(
            self.compute + other.compute,
            self.latency + other.latency,
            self.bandwidth + other.bandwidth,
            max(self.memory_bytes, other.memory_bytes),
            self.message_bytes if self.communication >= other.communication else other.message_bytes,
        )

    def __mul__(self, times: float) -> "Price":
        return Price(
            self.compute * times, self.latency * times, self.bandwidth * times, self.memory_bytes, self.message_bytes
        )

    def __truediv__(self, parts: float) -> "Price":
        return Price(
            self.compute / parts, self.latency / parts, self.bandwidth / parts, self.memory_bytes, self.message_bytes
        )


class Candidate(Struct, kw_only=True):
    """The predicted time of one setting. Each knob is also an attribute, such as `k`, `S`, `threads` or `bucket`."""

    knobs: Knobs
    s: int  # the iterations in a round
    iterations: int
    seconds: float  # the sum of compute, latency and bandwidth
    speedup: float  # over the classical method
    compute: float  # of each round's slowest rank
    latency: float
    bandwidth: float
    low: float  # the interval for `seconds`
    high: float
    memory_bytes: float

    def __getattr__(self, name: str) -> int:
        if name not in self.knobs:
            raise AttributeError(f"a candidate with {self.setting} has no attribute {name!r}")
        return self.knobs[name]

    @property
    def setting(self) -> str:
        return setting_text(self.knobs)

    @property
    def dominant(self) -> str:
        """The largest of the three costs."""
        return max(COSTS, key=lambda cost: getattr(self, cost))

    def applied_to(self, job: Job) -> Job:
        """The job with these knobs, as far as its method takes them."""
        return replace(job, **taken_by(job, self.knobs))


def taken_by(job: Job, knobs: Knobs) -> Knobs:
    """The knobs that the method has as options: cocoa, for one, has no threads."""
    return {name: value for name, value in knobs.items() if job.variant.takes(name)}


def in_line(knobs: Knobs, through: Knobs) -> bool:
    """Whether two settings differ in nothing but their first knob."""
    return point_of(knobs)[1:] == point_of(through)[1:]
