"""A finished run's counters, written down as a trace."""

import resource
import sys
from collections.abc import Iterator

import numpy as np

from alphabeta import __version__
from alphabeta.kernels.arrays import Ints
from alphabeta.kernels.tally import CALLS, EVENT_NAMES, EVENTS, EXCHANGE, FLOPS, PHASES, ROUNDS, WORDS
from alphabeta.machine.schedules import DEFAULTS, Collective, messages_sent
from alphabeta.solvers.driver import Result
from alphabeta.solvers.exchange import row_lengths
from alphabeta.solvers.run import Run
from alphabeta.trace.format import FLOP_PHASES, Phase, RankTrace, Sparsity, Trace


def record(run: Run, result: Result, data: str) -> Trace:
    """Collective. Only rank 0's trace has the ranks' records."""
    world = run.world
    return Trace(
        alphabeta=__version__,
        data=data,
        plan=run.plan,
        mpi_library=world.library,
        oversubscribed=world.oversubscribed,
        schedules=dict(DEFAULTS),
        iterations=result.iterations,
        vectors_read=run.method.reads,
        checks=result.checks,
        check_interval=run.plan.check_interval,
        objective=result.objective,
        gap=result.gap,
        seconds=result.seconds,
        conditions=result.conditions,
        ranks=world.gather(record_rank(run)),
    )


def record_rank(run: Run) -> RankTrace:
    operand, phases = run.operand, _phases(run)
    reads_whole = operand.replicated and not run.work.reduces
    read, written = (row_lengths(operand, whole) for whole in (reads_whole, operand.replicated))
    arrays = dict(_arrays((run.work, run.method.state)))
    return RankTrace(
        rank=run.world.rank,
        flops=sum(phase.flops for phase in phases.values()),
        words=sum(phase.words for phase in phases.values()),
        messages=sum(phase.messages for phase in phases.values()),
        seconds=sum(phase.seconds for phase in phases.values()),
        phases=phases,
        events=dict(zip(EVENT_NAMES, run.tally[EVENTS].tolist(), strict=True)),
        peak_memory_bytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024),
        array_bytes=sum(arrays.values()) - run.work.history.nbytes,
        width=operand.length,
        first_item=int(operand.owned.start),
        stored=_sparsity(operand.rows.stops - operand.rows.starts),
        read=_sparsity(read, operand.shard.groups),
        written=_sparsity(written, operand.shard.groups),
        rounds={name: values.tolist() for name, values in round_counts(run).items()},
    )


def _phases(run: Run) -> dict[str, Phase]:
    phases = {}
    for number, (name, seconds) in enumerate(zip(PHASES, run.phase_seconds().tolist(), strict=True)):
        flops, words, calls = run.tally[number, [FLOPS, WORDS, CALLS]].tolist()
        kind = (number == EXCHANGE and run.plan.exchange) or "allreduce"
        each = messages_sent(Collective(kind, 1, run.plan.ranks), DEFAULTS[kind])[run.world.rank]
        phases[name] = Phase(flops, words, calls * int(each), calls, seconds)
    return phases


def round_fields(tallies: Ints) -> dict[str, Ints]:
    """The counters that describe rounds, from tallies stacked along the first axis."""
    fields = {name: tallies[:, EVENTS, EVENT_NAMES.index(name)] for name in ("iterations", "rows", "formed", "updates")}
    fields |= {name: tallies[:, PHASES.index(name), FLOPS] for name in FLOP_PHASES}
    return fields | {"sent": tallies[:, EXCHANGE, WORDS]}


def round_counts(run: Run) -> dict[str, Ints]:
    return round_fields(np.diff(run.work.history[: run.tally[EVENTS, ROUNDS]], axis=0, prepend=0))


def _sparsity(lengths: Ints, groups: Ints | None = None) -> Sparsity:
    counts = lengths.astype(float) if groups is None else np.bincount(groups, lengths)
    least, most = (int(counts.min()), int(counts.max())) if len(counts) else (0, 0)
    return Sparsity(len(counts), int(lengths.sum()), float(counts @ counts), least, most)


def _arrays(value: object) -> Iterator[tuple[int, int]]:
    """The address and size of each array in nested tuples."""
    if isinstance(value, np.ndarray):
        yield value.ctypes.data, value.nbytes
    elif isinstance(value, tuple):
        for part in value:
            yield from _arrays(part)
