"""Kernel rates, fitted to the real round loop on synthetic shards of many sizes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from alphabeta.data.shard import Shard
from alphabeta.data.synthetic import generate
from alphabeta.kernels.arrays import Floats
from alphabeta.kernels.tally import EVENTS, PHASES, ROUNDS
from alphabeta.machine.compute import KERNELS, Loops, Work
from alphabeta.machine.description import Rate
from alphabeta.parallel.world import World
from alphabeta.simulation.rounds import Share, round_model
from alphabeta.solvers.gram.run import GramRun
from alphabeta.solvers.record import round_fields
from alphabeta.spec.families import make_plan
from alphabeta.spec.job import Job, Shape

# Rows, columns, and entries in a row; dense where that is all of them.
_SHARDS = (
    (2000, 4, 4), (1000, 32, 32), (64, 256, 256), (2000, 128, 128), (16, 4096, 4096), (500, 4096, 4096),
    (200_000, 32, 32), (128, 40_000, 40_000), (8, 500_000, 500_000),
    (4000, 100, 2), (1000, 100, 12), (30_000, 100, 8), (2000, 4000, 8), (2000, 4000, 30), (100, 4000, 400),
    (20_000, 4000, 60), (20_000, 40_000, 4), (15_000, 40_000, 40), (100, 40_000, 2000), (200_000, 40_000, 25),
    (20_000, 500_000, 40), (200, 500_000, 5000),
)  # fmt: skip
_ROUNDS = (
    (1, 1),
    (2, 1),
    (4, 1),
    (8, 1),
    (16, 1),
    (32, 1),
    (64, 1),
    (128, 1),
    (384, 1),
    (1, 2),
    (1, 8),
    (4, 8),
    (1, 32),
)
_REPEATS = 5
_SMOOTHING = 0.1  # doubling a rate between two sizes costs as much as this error in one timing
_OUTLIER = 0.1
_LONGEST_ROUND = 3e7  # entries times rows
# Whichever of these two touches a row first pays for fetching it, so only their sum is fitted.
_GROUPS = (("draw",), ("products", "gram"), ("steps",), ("update",))


class Sample(NamedTuple):
    work: Work
    loops: Loops
    seconds: Floats  # in each phase of a round


def measure_kernels(node: World, seconds: float) -> tuple[dict[str, Rate], float]:
    """Collective: a node's ranks compete for cache and memory as in a run. Also returns the fit's median error."""
    shards = [_shard(*size) for size in _SHARDS]
    each = seconds / (_REPEATS * len(_SHARDS) * len(_ROUNDS))
    passes = [[sample for shard in shards for sample in _samples(shard, node, each)] for _ in range(_REPEATS)]
    times = np.median(node.allgather([[sample.seconds for sample in samples] for samples in passes]), axis=(0, 1))
    return fit_rates([sample._replace(seconds=time) for sample, time in zip(passes[-1], times, strict=True)])


def _shard(rows: int, columns: int, entries: int) -> Shard:
    random = np.random.default_rng(rows + columns)
    if entries == columns:
        matrix: Any = random.random((rows, columns)) - 0.5
    else:
        matrix = generate("text" if entries < 100 else "uniform", rows, columns, entries / columns, random)
    return Shard(matrix, np.array([0, rows]), np.array([0, columns]), random.standard_normal(rows))


def _samples(shard: Shard, node: World, seconds: float) -> Iterator[Sample]:
    (rows, columns), stored, dense = shard.matrix.shape, shard.matrix.size, isinstance(shard.matrix, np.ndarray)
    node.barrier()
    for s, block in _ROUNDS:
        if block > rows or (s * block) ** 2 * stored / rows > _LONGEST_ROUND:
            continue
        job = Job(method="bdcd", problem="ridge", s=s, block=block, storage="dense" if dense else "sparse")
        plan = make_plan(job, Shape(rows, columns, stored), 1)
        run = GramRun(shard, plan, World(), traced=True)
        run.advance(s)
        rounds = 4
        while (spent := run.advance(rounds * s)) < seconds / 16:  # also warms the caches
            rounds *= 4
        rounds, before = max(2, int(0.7 * rounds * seconds / spent)), run.tally.copy()
        run.work.watch.spent[:] = run.seconds = 0.0
        run.advance(rounds * s)
        counted = run.tally - before
        fields = {
            name: float(total[0] / counted[EVENTS, ROUNDS]) for name, total in round_fields(counted[None]).items()
        }
        fields["exchanged"] = fields.pop("sent")
        work = Work(**fields)
        yield Sample(work, round_model(plan).loops(work, Share(columns, stored)), run.phase_seconds() / rounds)


def _columns() -> list[tuple[str, int]]:
    return [(name, knot) for name, kernel in KERNELS.items() for knot in range(max(len(kernel.knots), 1))]


def _amounts(sample: Sample) -> Floats:
    """The work that each fitted rate is multiplied by, interpolating as the cost model does."""
    work, amounts = sample.loops, []
    for name, knot in _columns():
        (amount, size), knots = work.get(name, (0, 1)), KERNELS[name].knots
        share = np.interp(np.log(max(size, 1)), np.log(knots), np.eye(len(knots))[knot]) if knots else 1
        amounts.append(amount * share)
    return np.array(amounts, float)


def fit_rates(samples: list[Sample]) -> tuple[dict[str, Rate], float]:
    """Non-negative least squares on each round's time and on its phases, relative to the round."""
    columns, amounts = _columns(), np.array([_amounts(sample) for sample in samples])
    groups = (*_GROUPS, sum(_GROUPS, ()))
    members = np.array([[KERNELS[name].phase in group for name, _ in columns] for group in groups])
    seconds = (
        np.array([[phase in group for phase in PHASES] for group in groups]) @ np.array([x.seconds for x in samples]).T
    )
    totals = seconds[-1]
    system = (members[:, None, :] * (amounts / totals[:, None])).reshape(-1, len(columns))
    rates = _smooth_fit(system, (seconds / totals).ravel(), [name for name, _ in columns])
    fitted = {name: Rate([], list(map(float, kernel.knots))) for name, kernel in KERNELS.items()}
    for (name, _), rate in zip(columns, rates, strict=True):
        fitted[name].ns.append(float(1e9 * rate))
    return fitted, float(np.median(np.abs(amounts @ rates / totals - 1)))


def _non_negative(system: Floats, wanted: Floats) -> Floats:
    scales = np.maximum(np.linalg.norm(system, axis=0), 1.0)
    return nnls(system / scales, wanted, maxiter=100 * len(scales))[0] / scales


def _smooth_fit(system: Floats, wanted: Floats, names: list[str]) -> Floats:
    """A rate that the timings hardly determine follows its neighbours, and a disturbed timing counts for less."""
    kernels = np.array([[name == kernel for kernel in KERNELS] for name in names], float)
    level = np.maximum(kernels @ _non_negative(system @ kernels, wanted), 2e-11)
    neighbours = np.flatnonzero(np.array(names[1:]) == np.array(names[:-1]))
    smoothing = _SMOOTHING * np.diff(np.eye(len(names)), axis=0)[neighbours] / level
    weights = np.ones(len(wanted))
    for _ in range(4):  # Huber's loss, by reweighting
        rates = _non_negative(
            np.vstack([system * weights[:, None], smoothing]), np.append(wanted * weights, 0 * neighbours)
        )
        weights = np.sqrt(_OUTLIER / np.maximum(np.abs(system @ rates - wanted), _OUTLIER))
    return rates
