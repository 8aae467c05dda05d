"""A finished run's counters, written down as a trace."""

import resource
import sys
from collections.abc import Iterator

import numpy as np

from alphabeta.kernels.arrays import Ints
from alphabeta.kernels.tally import CALLS, EVENT_NAMES, EVENTS, EXCHANGE, FLOPS, PHASES, ROUNDS, WORDS
from alphabeta.machine.schedules import DEFAULTS, Collective, messages_sent
from alphabeta.solvers.driver import Result
from alphabeta.solvers.run import Observed, Run
from alphabeta.trace.format import FLOP_PHASES, Phase, RankTrace, Sparsity, Trace
from alphabeta.version import __version__


def record(run: Run, result: Result, data: str) -> Trace:
    """Collective. Only rank 0's trace has the ranks' records."""
    world = run.world
    return Trace(
        alphabeta=__version__,
        data=data,
        plan=run.plan,
        mpi_library=run.library or world.library,
        oversubscribed=world.crowded_by(run.plan.threads),
        schedules=_schedules(run),
        first_iteration=run.first_iteration,
        iterations=result.iterations - run.first_iteration,
        vectors_read=run.method.reads,
        checks=result.checks,
        check_interval=run.plan.check_interval,
        objective=result.objective,
        gap=result.gap,
        seconds=result.seconds,
        conditions=result.conditions,
        ranks=[rank for own in world.gather([_record_rank(run, seen) for seen in run.observed()]) for rank in own],
    )


def _record_rank(run: Run, seen: Observed) -> RankTrace:
    phases, peak = _phases(run, seen), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    rounds = round_fields(np.diff(seen.history[: seen.tally[EVENTS, ROUNDS]], axis=0, prepend=0))
    return RankTrace(
        rank=seen.rank,
        flops=sum(phase.flops for phase in phases.values()),
        words=sum(phase.words for phase in phases.values()),
        messages=sum(phase.messages for phase in phases.values()),
        seconds=sum(phase.seconds for phase in phases.values()),
        phases=phases,
        events=dict(zip(EVENT_NAMES, seen.tally[EVENTS].tolist(), strict=True)),
        peak_memory_bytes=peak * (1 if sys.platform == "darwin" else 1024),
        array_bytes=sum(size for size in dict(_arrays(seen.arrays)).values()),
        width=seen.width,
        first_item=seen.first_item,
        stored=_sparsity(seen.stored),
        read=_sparsity(seen.read),
        written=_sparsity(seen.written),
        rounds={name: values.tolist() for name, values in rounds.items()},
    )


def _schedules(run: Run) -> dict[str, str]:
    return DEFAULTS | {"allreduce": run.schedule}


def _phases(run: Run, seen: Observed) -> dict[str, Phase]:
    phases = {}
    for number, (name, seconds) in enumerate(zip(PHASES, run.phase_seconds().tolist(), strict=True)):
        flops, words, calls = seen.tally[number, [FLOPS, WORDS, CALLS]].tolist()
        kind = (number == EXCHANGE and run.plan.exchange) or "allreduce"
        each = messages_sent(Collective(kind, 1, run.plan.ranks), _schedules(run)[kind])[seen.rank]
        phases[name] = Phase(flops, words, calls * int(each), calls, seconds)
    return phases


def round_fields(tallies: Ints) -> dict[str, Ints]:
    """The counters that describe rounds, from tallies stacked along the first axis."""
    fields = {name: tallies[:, EVENTS, EVENT_NAMES.index(name)] for name in ("iterations", "rows", "formed", "updates")}
    fields |= {name: tallies[:, PHASES.index(name), FLOPS] for name in FLOP_PHASES}
    return fields | {"sent": tallies[:, EXCHANGE, WORDS]}


def _sparsity(lengths: Ints) -> Sparsity:
    counts = lengths.astype(float)
    least, most = (int(counts.min()), int(counts.max())) if len(counts) else (0, 0)
    return Sparsity(len(counts), int(lengths.sum()), float(counts @ counts), least, most)


def _arrays(value: object) -> Iterator[tuple[int, int]]:
    """The address and size of each array in nested tuples."""
    if isinstance(value, np.ndarray):
        yield value.ctypes.data, value.nbytes
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays(part)
