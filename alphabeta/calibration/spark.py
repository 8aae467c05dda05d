"""A machine file for Spark: the time of a tree aggregation, and the kernel rates of the driver's host."""

import functools
import time

import numpy as np

from alphabeta.calibration.allreduce import adopt, timings_of
from alphabeta.calibration.host import calibrate_host
from alphabeta.calibration.links import links_from_curves
from alphabeta.kernels.arrays import Floats
from alphabeta.machine.checks import vouch_for_links
from alphabeta.machine.files import Machine
from alphabeta.parallel.spark import connect
from alphabeta.parallel.world import World

_WORDS = (1, 1 << 13, 1 << 17, 1 << 20)
_REPEATS = 5


def _ones(words: int, _: object) -> tuple[Floats, None]:
    return np.random.default_rng(0).random(words), None  # Spark would compress equal values


def calibrate_spark(workers: int, partitions: int, master: str | None, name: str) -> Machine:
    with connect(workers, master) as cluster:
        library = cluster.library
        cached = cluster.distribute([None] * partitions)

        def seconds(words: int) -> float:
            began = time.perf_counter()
            cluster.total(cached, functools.partial(_ones, words))
            return time.perf_counter() - began

        times = []
        for _ in range(1 + _REPEATS):
            times.append([seconds(words) for words in _WORDS])
    timings = timings_of({partitions: (_WORDS, np.array(times[1:]))})  # in the first pass, the JVM warms up
    place = master or f"local[{workers}]"
    machine = calibrate_host(World(), name)
    machine.engine = "spark"
    machine.description = f"{library} on {place}"
    machine.ranks_per_node = partitions
    machine.schedules = {"allreduce": "binomial"}
    adopt(machine, timings)
    machine.inside, machine.between = links_from_curves(machine.allreduce, partitions)
    if not place.startswith("local"):  # the aggregation crossed whatever joins that master's workers
        machine.between = machine.inside
    vouch_for_links(machine)
    machine.sources["allreduce"] = "measured: tree aggregations over empty partitions; medians of interleaved repeats"
    machine.sources["links"] = "fitted to the measured aggregation, as the time for one step of a tree"
    machine.sources["kernels"] += ", on the driver"
    return machine
