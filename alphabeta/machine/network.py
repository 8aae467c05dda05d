"""What a collective costs: by its schedule on the machine's links, or by measurements where they exist."""

import bisect
import functools
import math
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec.structs import replace

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.machine import curves, schedules, trend
from alphabeta.machine.compute import table_gamma
from alphabeta.machine.description import WORD_BYTES, Hardware, Range
from alphabeta.machine.evidence import Evidence, network_evidence
from alphabeta.machine.libraries import LIBRARIES, doubling_schedule
from alphabeta.machine.schedules import Collective, Step

WORTH_SETTING = 1.2  # the least speed-up for which a setting of the library is advised
AnyHardware = TypeVar("AnyHardware", bound=Hardware)
TimedSteps = list[tuple[Step, Floats]]  # with the seconds for each message


class Cost(NamedTuple):
    latency: float  # what the collective would take with one word
    bandwidth: float  # the rest

    @property
    def seconds(self) -> float:
        return self.latency + self.bandwidth


def message_seconds(ranges: list[Range], words: Ints | Floats) -> Floats:
    starts = [part.from_bytes for part in ranges[1:]]
    which = np.searchsorted(starts, words * WORD_BYTES, side="right")
    alphas = np.array([part.alpha for part in ranges])
    betas = np.array([part.beta for part in ranges])
    return alphas[which] + betas[which] * words


def advance(clocks: Floats, timed: TimedSteps) -> tuple[Floats, Ints]:
    """When each rank leaves a collective that it entered at `clocks`, and whose entry decided that.

    A message starts when both its ranks are ready, and occupies both until it has arrived.
    """
    clocks = clocks.copy()
    origins = np.arange(len(clocks))
    for step, seconds in timed:
        if step.repeat > 1:  # so many steps that every rank waits for the last
            origins[:] = origins[clocks.argmax()]
            clocks[:] = clocks.max() + step.repeat * seconds.max()
            continue
        later = np.where(clocks[step.sources] >= clocks[step.targets], step.sources, step.targets)
        arrivals = clocks[later] + seconds
        causes = origins[later]
        clocks[step.sources] = arrivals
        origins[step.sources] = causes
        delays = arrivals >= clocks[step.targets]
        delayed = step.targets[delays]
        clocks[delayed] = arrivals[delays]
        origins[delayed] = causes[delays]
    return clocks, origins


class Network:
    """A machine's network for one number of ranks. They fill their nodes, unless `per_node` spreads them out."""

    def __init__(self, machine: Hardware, ranks: int, per_node: int | None = None) -> None:
        self.machine = machine
        self.ranks = ranks
        self.per_node = machine.ranks_per_node
        self.spanned_ranks = ranks  # those of a benchmark on the same nodes
        if per_node and per_node < min(ranks, machine.ranks_per_node):
            self.per_node = per_node
            self.spanned_ranks = math.ceil(ranks / per_node) * machine.ranks_per_node
        plain = [Range(0, machine.alpha or 0.0, machine.beta or 0.0)]
        self.inside = machine.inside or machine.between or plain
        self.between = machine.between or self.inside
        self.addition = 0.0  # seconds a word; links fitted to measurements already include it
        if not (machine.inside or machine.between or machine.kernels):
            self.addition = machine.gamma or 0.0
        self._fitted_alpha = self.between[0].alpha
        self._fitted_beta = self.between[-1].beta
        self.alpha = self._fitted_alpha if machine.alpha is None else machine.alpha
        self.beta = self._fitted_beta if machine.beta is None else machine.beta
        self._added = self._added_network()
        self._latencies: dict[str, float] = {}
        self._costs: dict[tuple[str, int], Cost] = {}

    def _added_network(self) -> "Network | None":
        """Links without an α or a β have nothing to rescale, so a given one is added."""
        alpha = 0.0 if self._fitted_alpha else self.alpha
        beta = 0.0 if self._fitted_beta else self.beta
        if not alpha and not beta:
            return None
        added = replace(self.machine, alpha=None, beta=None, inside=[], between=[Range(0, alpha, beta)], allreduce=[])
        return Network(added, self.ranks, self.per_node)

    @functools.cached_property
    def evidence(self) -> Evidence:
        factor, basis = network_evidence(self.machine, self.spanned_ranks)
        if self.spanned_ranks != self.ranks:
            basis += f"; assumed: scaled from full nodes to {self.per_node} rank(s) on each"
        return Evidence(factor, basis)

    def cost(self, kind: str, words: int | Ints) -> Cost:
        """For ranks that enter together."""
        if not isinstance(words, int):
            return self._cost(kind, words)
        if (kind, words) not in self._costs:
            self._costs[kind, words] = self._cost(kind, words)
        return self._costs[kind, words]

    def _cost(self, kind: str, words: int | Ints) -> Cost:
        seconds = self._unscaled(kind, words)
        latency = min(self._latency(kind), seconds)
        bandwidth = seconds - latency
        if self._fitted_alpha:
            latency *= self.alpha / self._fitted_alpha
        if self._fitted_beta:
            bandwidth *= self.beta / self._fitted_beta
        if self._added:
            added = self._added.cost(kind, words)
            latency += added.latency
            bandwidth += added.bandwidth
        return Cost(latency, bandwidth)

    def timed_steps(self, kind: str, words: int | Ints) -> TimedSteps:
        """The schedule, with its messages stretched alike so that it takes `cost`."""
        stretch = self.cost(kind, words).seconds / (self.scheduled(kind, words) or 1.0)
        return [(step, seconds * stretch) for step, seconds in self._on_links(kind, words)]

    def schedule_name(self, kind: str) -> str:
        return self.machine.schedules.get(kind, schedules.DEFAULTS[kind])

    def steps(self, kind: str, words: int | Ints) -> list[Step]:
        call = Collective(kind, words, self.ranks, self.per_node)
        return schedules.steps(call, self.schedule_name(kind))

    def scheduled(self, kind: str, words: int | Ints) -> float:
        """The seconds by the schedule alone."""
        clocks, _ = advance(np.zeros(self.ranks), self._on_links(kind, words))
        return float(clocks.max())

    def _on_links(self, kind: str, words: int | Ints) -> TimedSteps:
        node = self.per_node
        timed = []
        for step in self.steps(kind, words):
            near = step.sources // node == step.targets // node
            inside = message_seconds(self.inside, step.words)
            between = message_seconds(self.between, step.words)
            seconds = np.where(near, inside, between)
            if step.adds:
                seconds = seconds + self.addition * step.words
            timed.append((step, seconds))
        return timed

    def _is_measured(self, kind: str) -> bool:
        return kind == "allreduce" and bool(self.machine.allreduce)

    def _unscaled(self, kind: str, words: int | Ints) -> float:
        """The seconds by the machine's tables, before a given α or β rescales them."""
        if not self._is_measured(kind) or self.ranks == 1:
            return self.scheduled(kind, words)
        measured = self.machine.allreduce
        size = int(words) * WORD_BYTES
        on_full_nodes = self if self.spanned_ranks == self.ranks else Network(self.machine, self.spanned_ranks)
        seconds = trend.estimate(measured, self.spanned_ranks, size, self.machine.ranks_per_node)
        if seconds is None:
            nearest = curves.nearest(measured, self.spanned_ranks)
            growth = on_full_nodes.scheduled(kind, words) / Network(self.machine, nearest.ranks).scheduled(kind, words)
            least = trend.least_seconds(measured, self.spanned_ranks, size, self.machine.ranks_per_node)
            seconds = max(growth * curves.seconds_among(measured, nearest, size), least)
        elif self.schedule_name(kind) in LIBRARIES:
            seconds = on_full_nodes._shaped_by_library(int(words), seconds)
        if on_full_nodes is self:
            return seconds
        return seconds * self.scheduled(kind, words) / on_full_nodes.scheduled(kind, words)

    def _shaped_by_library(self, words: int, by_trend: float) -> float:
        """A trend is smooth in the ranks. A library's algorithm is not, least of all between powers of two."""
        measured = self.machine.allreduce
        above = bisect.bisect_left([curve.ranks for curve in measured], self.ranks)
        if above < len(measured) and measured[above].ranks == self.ranks:
            return by_trend
        neighbours = measured[above - 1 : above + 1]
        factors = []
        for curve in neighbours:
            seconds = curves.seconds_among(measured, curve, words * WORD_BYTES)
            factors.append(seconds / Network(self.machine, curve.ranks).scheduled("allreduce", words))
        factor = np.interp(math.log(self.ranks), [math.log(curve.ranks) for curve in neighbours], factors)
        seconds = float(factor) * self.scheduled("allreduce", words)
        return seconds if above < len(measured) else max(seconds, by_trend)

    def _latency(self, kind: str) -> float:
        if kind not in self._latencies:
            fewest_words = 1 if self._is_measured(kind) else 0
            self._latencies[kind] = self._unscaled(kind, fewest_words)
        return self._latencies[kind]


class DoublingNetwork(Network):
    """The network of a library that is told to keep to recursive doubling."""

    def __init__(self, usual: Network) -> None:
        name = doubling_schedule(usual.schedule_name("allreduce"), usual.ranks, usual.per_node)
        machine = replace(usual.machine, schedules=usual.machine.schedules | {"allreduce": name})
        super().__init__(machine, usual.ranks, usual.per_node)
        self.usual = usual

    def _unscaled(self, kind: str, words: int | Ints) -> float:
        change = self.scheduled(kind, words) / (self.usual.scheduled(kind, words) or 1.0)
        return change * self.usual._unscaled(kind, words)


def textbook(machine: AnyHardware) -> AnyHardware:
    """The machine reduced to one α, one β and one γ."""
    network = Network(machine, 1)
    gamma = machine.gamma
    if gamma is None and machine.kernels:
        gamma = table_gamma(machine)
    return type(machine)(name=f"{machine.name} as α-β-γ", alpha=network.alpha, beta=network.beta, gamma=gamma)
