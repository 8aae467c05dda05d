"""What a collective costs: by its schedule on the machine's links, or by measurements where they exist."""

import functools
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.machine import curves, schedules
from alphabeta.machine.description import WORD_BYTES, Machine, Range
from alphabeta.machine.schedules import Collective, Step


class Cost(NamedTuple):
    latency: float  # what the collective would take with one word
    bandwidth: float  # the rest

    @property
    def seconds(self) -> float:
        return self.latency + self.bandwidth


TimedSteps = list[tuple[Step, Floats]]  # with the seconds for each message


def message_seconds(ranges: list[Range], words: Ints | Floats) -> Floats:
    which = np.searchsorted([part.from_bytes for part in ranges[1:]], words * WORD_BYTES, side="right")
    alphas, betas = np.array([(part.alpha, part.beta) for part in ranges]).T
    return alphas[which] + betas[which] * words


def advance(clocks: Floats, timed: TimedSteps) -> tuple[Floats, Ints]:
    """When each rank leaves a collective that it entered at `clocks`, and whose entry decided that.

    A message starts when both its ranks are ready, and occupies both until it has arrived.
    """
    clocks, origins = clocks.copy(), np.arange(len(clocks))
    for step, seconds in timed:
        if step.repeat > 1:
            origins[:], clocks[:] = origins[clocks.argmax()], clocks.max() + step.repeat * seconds.max()
            continue
        later = np.where(clocks[step.sources] >= clocks[step.targets], step.sources, step.targets)
        arrivals, causes = clocks[later] + seconds, origins[later]
        clocks[step.sources], origins[step.sources] = arrivals, causes
        delays = arrivals >= clocks[step.targets]
        delayed = step.targets[delays]
        clocks[delayed], origins[delayed] = arrivals[delays], causes[delays]
    return clocks, origins


class Network:
    """A machine's network for one number of ranks."""

    def __init__(self, machine: Machine, ranks: int) -> None:
        self.machine, self.ranks = machine, ranks
        plain = [Range(0, machine.alpha or 0.0, machine.beta or 0.0)]
        self.inside = machine.inside or machine.between or plain
        self.between = machine.between or self.inside
        # Links fitted to measurements already include the time of an allreduce's additions.
        self.addition = 0.0 if machine.inside or machine.between or machine.kernels else machine.gamma or 0.0
        fitted_alpha, fitted_beta = self.between[0].alpha, self.between[-1].beta
        self.alpha = fitted_alpha if machine.alpha is None else machine.alpha
        self.beta = fitted_beta if machine.beta is None else machine.beta
        self._scales = self.alpha / fitted_alpha if fitted_alpha else 1, self.beta / fitted_beta if fitted_beta else 1
        # Links without an α or a β have nothing to rescale, so a given one is added.
        lacking = Range(0, self.alpha * (not fitted_alpha), self.beta * (not fitted_beta))
        added = replace(machine, alpha=None, beta=None, inside=[], between=[lacking], allreduce=[])
        self._added = Network(added, ranks) if lacking.alpha or lacking.beta else None

    def schedule_name(self, kind: str) -> str:
        return self.machine.schedules.get(kind, schedules.DEFAULTS[kind])

    def steps(self, kind: str, words: int | Ints) -> list[Step]:
        call = Collective(kind, words, self.ranks, self.machine.ranks_per_node)
        return schedules.steps(call, self.schedule_name(kind))

    def _on_links(self, kind: str, words: int | Ints) -> TimedSteps:
        size, timed = self.machine.ranks_per_node, []
        for step in self.steps(kind, words):
            near = step.sources // size == step.targets // size
            links = np.where(near, message_seconds(self.inside, step.words), message_seconds(self.between, step.words))
            timed.append((step, links + step.adds * self.addition * step.words))
        return timed

    def scheduled(self, kind: str, words: int | Ints) -> float:
        return float(advance(np.zeros(self.ranks), self._on_links(kind, words))[0].max())

    def _unscaled(self, kind: str, words: int | Ints) -> float:
        measured = self.machine.allreduce
        if kind != "allreduce" or not measured or self.ranks == 1:
            return self.scheduled(kind, words)
        size = int(words) * WORD_BYTES
        seconds = curves.estimate(measured, self.ranks, size, self.machine.ranks_per_node)
        if seconds is not None:
            return seconds
        nearest = curves.nearest(measured, self.ranks)
        there = Network(self.machine, nearest.ranks).scheduled(kind, words)
        return curves.seconds_among(measured, nearest, size) * self.scheduled(kind, words) / there

    @functools.cache  # noqa: B019
    def _floor(self, kind: str) -> float:
        measured = kind == "allreduce" and self.machine.allreduce
        return self._unscaled(kind, 1 if measured else 0)

    def cost(self, kind: str, words: int | Ints) -> Cost:
        """For ranks that enter together."""
        seconds = self._unscaled(kind, words)
        latency = min(self._floor(kind), seconds)
        added = self._added.cost(kind, words) if self._added else Cost(0.0, 0.0)
        return Cost(latency * self._scales[0] + added.latency, (seconds - latency) * self._scales[1] + added.bandwidth)

    def timed_steps(self, kind: str, words: int | Ints) -> TimedSteps:
        """The schedule, with its messages stretched alike so that it takes `cost`."""
        stretch = self.cost(kind, words).seconds / (self.scheduled(kind, words) or 1.0)
        return [(step, seconds * stretch) for step, seconds in self._on_links(kind, words)]
