"""A machine file for Spark: the time of a tree aggregation, and the kernel rates of the driver's host."""

import functools
import time

import numpy as np

from alphabeta.calibration.host import calibrate_host
from alphabeta.calibration.links import links_from_curves
from alphabeta.kernels.arrays import Floats
from alphabeta.machine.description import WORD_BYTES, Curve
from alphabeta.machine.files import Machine
from alphabeta.parallel.spark import connect
from alphabeta.parallel.world import World

_WORDS = (1, 1 << 13, 1 << 17, 1 << 20)
_REPEATS = 5


def _ones(words: int, _: object) -> tuple[Floats, None]:
    return np.random.default_rng(0).random(words), None  # Spark would compress equal values


def calibrate_spark(workers: int, partitions: int, master: str | None, name: str) -> Machine:
    with connect(workers, master) as cluster:
        cached, library = cluster.distribute([None] * partitions), cluster.library

        def seconds(words: int) -> float:
            began = time.perf_counter()
            cluster.total(cached, functools.partial(_ones, words))
            return time.perf_counter() - began

        times = np.array([[seconds(words) for words in _WORDS] for _ in range(1 + _REPEATS)])[1:]  # the JVM warms up
    machine, median = calibrate_host(World(), name), np.median(times, axis=0)
    machine.engine, machine.description = "spark", f"{library} on {master or f'local[{workers}]'}"
    machine.ranks_per_node, machine.schedules = partitions, {"allreduce": "binomial"}
    machine.allreduce = [Curve(partitions, [WORD_BYTES * words for words in _WORDS], (1e6 * median).tolist())]
    machine.inside, machine.between = links_from_curves(machine.allreduce, partitions)
    machine.noise = max(1.48 * float(np.median(np.abs(times / median - 1))), 0.02)
    machine.sources["allreduce"] = "measured: tree aggregations over empty partitions; medians of interleaved repeats"
    machine.sources["links"] = "fitted to the measured aggregation, as the time for one step of a tree"
    machine.sources["kernels"] += ", on the driver"
    return machine
