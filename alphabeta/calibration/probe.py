"""A few allreduces that are timed after a traced run. Its rounds mostly have one size, which cannot tell α from β."""

import numpy as np

from alphabeta.kernels.tally import new_tally
from alphabeta.parallel.collectives import time_allreduce
from alphabeta.parallel.world import World
from alphabeta.trace.format import Trace

_SHARE = 0.02  # of the run's time, that the probe may take
_WORDS = (1, 528, 8256)  # the buffers of rounds of 1, 32 and 128 rows
_SLOW_WORD = 5e-8  # seconds; assumed, to plan with
_MOST_CALLS = 8  # that are timed together
_MOST_REPEATS = 3


def probe_allreduce(trace: Trace, world: World) -> list[tuple[int, float]]:
    """Collective, with rank 0's trace. Words, and the seconds for ranks that enter together. A short run gets none."""
    if world.size == 1 or trace.oversubscribed:
        return []
    sizes, calls, repeats = world.broadcast(_affordable(trace) if world.rank == 0 else ([], 0, 0))
    if not repeats:
        return []
    tally = new_tally()
    times = np.zeros((repeats, len(sizes)))
    for repeat in range(repeats):
        for place, words in enumerate(sizes):
            buffer = np.ones(words)
            time_allreduce(world.link, buffer, 1, tally)  # brings the ranks and their caches into step
            times[repeat, place] = time_allreduce(world.link, buffer, calls, tally)
    # So few calls are easily disturbed, which only ever adds time. Nor is a size slower than a larger one.
    fastest = np.min(world.total(times) / world.size, axis=0)
    rising = np.minimum.accumulate(fastest[::-1])[::-1]
    return list(zip(sizes, np.maximum(rising, 1e-9).tolist(), strict=True))


def _affordable(trace: Trace) -> tuple[list[int], int, int]:
    """The sizes, the calls that are timed together, and the repeats."""
    phases = [rank.phases["allreduce"] for rank in trace.ranks]
    if not phases[0].calls:
        phases = [rank.phases["exchange"] for rank in trace.ranks]
    rounds = max(phases[0].calls, 1)
    usual_words = max(round(phases[0].words / rounds), 1)
    usual_seconds = min(phase.seconds for phase in phases) / rounds
    sizes = sorted({*_WORDS, usual_words})
    one_of_each = sum(usual_seconds + _SLOW_WORD * max(words - usual_words, 0) for words in sizes)
    each = int(_SHARE * trace.seconds / max(one_of_each, 1e-9))
    repeats = min(each // 2, _MOST_REPEATS)
    if not repeats:
        return sizes, 0, 0
    return sizes, min(each // repeats - 1, _MOST_CALLS), repeats
