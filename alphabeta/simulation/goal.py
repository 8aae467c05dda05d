"""A program in GOAL, the input of LogGOPSim. It has no collectives, so each is spelt out by its schedule."""

from collections.abc import Iterator
from itertools import count, cycle, islice

import numpy as np

from alphabeta.errors import require
from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.network import Network
from alphabeta.machine.schedules import LUMPED_ABOVE, Step
from alphabeta.simulation.program import Program, Stage


def goal_lines(program: Program, network: Network, rounds: int) -> Iterator[str]:
    """GOAL takes integers only, so times are in picoseconds."""
    scheduled = [
        [(one, network.steps(one.kind, one.words) if one.kind else []) for one in stages] for stages in program.rounds
    ]
    exact = all(step.repeat == 1 for stages in scheduled for _, steps in stages for step in steps)
    require(exact, f"a ring or pairwise schedule is spelt out for up to {LUMPED_ABOVE} ranks only. Use fewer.")
    yield f"num_ranks {program.ranks}"
    for rank in range(program.ranks):
        pattern = [
            [group for stage, steps in stages for group in _groups(stage, steps, rank, network)] for stages in scheduled
        ]
        labels = (f"l{number}" for number in count(1))
        earlier: list[str] = []
        yield f"\nrank {rank} {{"
        for tag, groups in enumerate(islice(cycle(pattern), rounds)):
            for group in groups:
                named = [(next(labels), operation.format(tag=tag)) for operation in group]
                yield from (f"{label}: {operation}" for label, operation in named)
                yield from (f"{label} requires {before}" for label, _ in named for before in earlier)
                earlier = [label for label, _ in named]
        yield "}"


def _groups(stage: Stage, steps: list[Step], rank: int, network: Network) -> Iterator[list[str]]:
    """Operations that may overlap; each group waits for the one before."""
    yield [f"calc {round(1e12 * stage.compute[rank])}"]
    for step in steps:
        sends, receives = np.flatnonzero(step.sources == rank), np.flatnonzero(step.targets == rank)
        sizes = np.maximum(WORD_BYTES * step.words, 1)
        group = [f"send {sizes[at]}b to {step.targets[at]} tag {{tag}}" for at in sends]
        group += [f"recv {sizes[at]}b from {step.sources[at]} tag {{tag}}" for at in receives]
        if group:
            yield group
        if step.adds and network.addition and len(receives):
            yield [f"calc {round(1e12 * network.addition * step.words[receives[0]])}"]
