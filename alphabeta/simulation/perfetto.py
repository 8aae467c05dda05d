"""A timeline in the Trace Event format, which Perfetto opens: one track for each rank."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from alphabeta.kernels.arrays import Floats
from alphabeta.simulation.program import Stage


def perfetto(title: str, ranks: int, timeline: Iterable[tuple[Stage, Floats, Floats]]) -> dict[str, Any]:
    """`timeline` has each stage with the times at which the ranks entered and left its collective."""
    events: list[dict[str, Any]] = [{"ph": "M", "name": "process_name", "pid": 0, "tid": 0, "args": {"name": title}}]
    for rank in range(ranks):
        events.append({"ph": "M", "name": "thread_name", "pid": 0, "tid": rank, "args": {"name": f"rank {rank}"}})
    free = np.zeros(ranks, np.int64)
    for stage, *seconds in timeline:
        entered, left = (np.rint(1e9 * times).astype(np.int64) for times in seconds)  # so that slices never overlap
        words = np.broadcast_to(stage.words, ranks)
        for rank in range(ranks):
            events.append(_slice("compute", rank, free[rank], entered[rank]))
            if stage.kind:
                events.append(
                    _slice(stage.kind, rank, entered[rank], left[rank]) | {"args": {"words": int(words[rank])}}
                )
        free = left
    return {"traceEvents": events, "displayTimeUnit": "ns"}


def _slice(name: str, rank: int, start: int, stop: int) -> dict[str, Any]:
    return {"ph": "X", "name": name, "pid": 0, "tid": rank, "ts": int(start) / 1e3, "dur": int(stop - start) / 1e3}
