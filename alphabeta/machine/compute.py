"""What a rank's share of a round costs: each kernel's work times its rate at that working-set size."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alphabeta.kernels.tally import BLAS_FROM, TILE
from alphabeta.machine.description import WORD_BYTES, Machine, Rate
from alphabeta.spec.plan import Plan

Amount = Any  # a number, or an array over rounds and ranks


@dataclass
class Work:
    """One round on one rank, in the units that a trace counts."""

    iterations: Amount
    rows: Amount
    formed: Amount  # words of the round's buffer
    updates: Amount
    products: Amount  # flops, as are the next three
    gram: Amount
    steps: Amount
    update: Amount
    exchanged: Amount  # words packed and unpacked


class Setting(NamedTuple):
    """What the rates depend on."""

    dense: bool
    reads: int
    width: Amount  # of the rank's vectors
    stored: Amount  # values in its shard
    peers: int = 0  # ranks that it exchanges rows with
    hessians: bool = False  # the round sums Hessians: `rows` are the rank's own samples, and `width` the unknowns
    crew: "Threads | None" = None  # the round is whole epochs


class Threads(NamedTuple):
    many: int
    bucket: int
    items: float  # of the rank
    atomic: bool


def epoch_setting(plan: Plan, stored: Amount) -> Setting:
    crew = Threads(
        plan.threads, plan.bucket, plan.items / plan.ranks, plan.replicas < plan.threads and not plan.job.wild
    )
    return Setting(plan.dense, 1, plan.shared_words, stored, crew=crew)


class Kernel(NamedTuple):
    phase: str
    unit: str
    size: str = ""  # what the rate varies with
    knots: tuple[float, ...] = ()  # where calibration places the rates


_SHARD = "bytes in the shard", (2e5, 2e6, 1.6e7, 6.4e7)
_VECTOR = "bytes in a vector", (1e3, 3.2e4, 3.2e5, 4e6)
_BUFFER = "bytes in the buffer", (1e3, 6.4e4, 1e6)
_LINE = 0.25  # a short loop whose length is predictable, against one over a drawn row
_CLEARING = 0.25  # a word of a Hessian, against forming one of a Gram matrix
_SINGLE = 0.3  # the fixed costs of a round of one row, which has its own shorter path
_MEETING = 100  # an epoch's barriers, against a round's fixed cost
_DEALING = 0.2  # looking at an item and shuffling it within its bucket, against drawing a row
_CHAINED = 2  # each flop of a step waits for the last, as in the smallest block
_ATOMIC = 8  # an atomic addition, against a plain one
KERNELS = {
    "round": Kernel("draw", "a round"),
    "draw": Kernel("draw", "a drawn row"),
    "fetch_row": Kernel("products", "a row", *_SHARD),
    "fetch_word": Kernel("products", "a word of it", *_SHARD),
    "sparse_dot": Kernel("products", "a flop", *_VECTOR),
    "dense_dot": Kernel("products", "a flop", *_VECTOR),
    "tile_spread": Kernel("gram", "an entry", *_VECTOR),
    "tile_dot": Kernel("gram", "an entry against a tile", *_VECTOR),
    "tile_row": Kernel("gram", "a row against a tile"),
    "tile_setup": Kernel("gram", "a row"),
    "dense_gram": Kernel("gram", "a flop", "rows", (2, 8, 23)),
    "dense_pair": Kernel("gram", "a pair of rows"),
    "syrk": Kernel("gram", "a flop", "rows", (24, 128, 512)),
    "syrk_copy": Kernel("gram", "an entry"),
    "gram_word": Kernel("gram", "a word", *_BUFFER),
    "step": Kernel("steps", "an iteration"),
    "step_row": Kernel("steps", "a row", *_SHARD),
    "step_flop": Kernel("steps", "a flop", "rows in the block", (2, 8, 32)),
    "correction": Kernel("steps", "a flop", *_BUFFER),
    "update_row": Kernel("update", "a row"),
    "sparse_add": Kernel("update", "a flop", *_VECTOR),
    "dense_add": Kernel("update", "a flop", *_VECTOR),
}


def kernel_work(work: Work, setting: Setting) -> dict[str, tuple[Amount, Amount]]:
    """For each kernel that runs: the amount of its work, and the size that its rate depends on."""
    kind, entry_words = ("dense", 1.0) if setting.dense else ("sparse", 1.5)
    shard, vector = setting.stored * entry_words * WORD_BYTES, setting.width * WORD_BYTES
    if setting.crew:
        return _epoch_work(work, setting, setting.crew, shard, vector)
    if setting.hessians:
        return _hessian_work(work, setting, shard, vector)
    entries, pairs = work.products / (2 * setting.reads), work.formed - setting.reads * work.rows
    buffer, block = work.formed * WORD_BYTES, work.rows / work.iterations
    correction = np.minimum(setting.reads * work.rows * (work.rows - block), work.steps)
    lighter = np.where(work.rows + setting.peers == 1, _SINGLE, 1.0)
    return {
        "round": (lighter, 0),
        "draw": (lighter * work.rows + setting.peers, 0),
        "fetch_row": (lighter * work.rows, shard),
        "fetch_word": (entries * entry_words, shard),
        f"{kind}_dot": (work.products, vector),
        "gram_word": (pairs, buffer),
        "step": (work.iterations, 0),
        "step_row": (lighter * work.rows, shard),
        "step_flop": (work.steps - correction, block),
        "correction": (correction, buffer),
        "update_row": (work.updates, 0),
        f"{kind}_add": (work.update + 2 * work.exchanged, vector),  # copying a word is much like adding one
    } | (_dense_gram if setting.dense else _sparse_gram)(work, entries * (pairs > 0), pairs, vector)


def _hessian_work(work: Work, setting: Setting, shard: Amount, vector: Amount) -> dict[str, tuple[Amount, Amount]]:
    """Each loop is priced as the calibrated kernel that it is most like."""
    entries = np.maximum(np.sqrt(work.gram * work.rows), work.products / 2)
    lines = work.steps / (2 * setting.width + 11)  # of the Hessian, in all the steps' products
    shared = {
        "round": (1, 0),
        "draw": (work.rows, 0),
        "fetch_word": (entries * (1 if setting.dense else 1.5), shard),
        "gram_word": (work.formed * _CLEARING, work.formed * WORD_BYTES),
        "correction": (work.steps, setting.width**2 * WORD_BYTES / 2),
        "update_row": (work.rows + lines * _LINE + (0 if setting.dense else entries * _LINE * (work.gram > 0)), 0),
    }
    if setting.dense:
        products = {"syrk": (work.gram, setting.width), "syrk_copy": (entries * (work.gram > 0), 0)}
        return shared | products | {"dense_dot": (work.products, vector), "dense_add": (work.update, vector)}
    return shared | {"sparse_dot": (work.products, vector), "sparse_add": (work.gram + work.update, vector)}


def _epoch_work(
    work: Work, setting: Setting, crew: Threads, shard: Amount, vector: Amount
) -> dict[str, tuple[Amount, Amount]]:
    """One thread's share. A bucket is fetched as one row is, and its other rows follow in memory."""
    kind, entry_words = ("dense", 1.0) if setting.dense else ("sparse", 1.5)
    dealt = work.iterations * crew.items
    buckets = np.minimum(work.rows, dealt / crew.bucket)
    amounts = {
        "round": (work.iterations * crew.many * (1 + _MEETING * (crew.many > 1)), 0),
        "draw": (dealt * (_DEALING + 1 / crew.bucket), 0),
        # Weights that another core wrote last come from as far away as memory.
        "fetch_row": (buckets, shard if crew.many == 1 else np.inf),
        "fetch_word": (work.products / 2 * entry_words, shard),
        f"{kind}_dot": (work.products, vector),
        "gram_word": (work.gram, vector),
        "step": (work.rows, 0),
        "step_flop": (work.steps, _CHAINED),
        "update_row": (work.updates, 0),
        f"{kind}_add": (work.update * (_ATOMIC if crew.atomic else 1), vector),
    }
    return {name: (amount / crew.many, size) for name, (amount, size) in amounts.items()}


def _dense_gram(work: Work, entries: Amount, pairs: Amount, vector: Amount) -> dict[str, tuple[Amount, Amount]]:
    blas, whole_triangle = work.rows >= BLAS_FROM, entries * (work.rows - 1)
    return {
        "dense_gram": (np.where(blas, 0, work.gram), work.rows),
        "dense_pair": (np.where(blas, 0, pairs), 0),
        "syrk": (whole_triangle * blas, work.rows),
        "syrk_copy": (entries * blas, 0),
    }


def _sparse_gram(work: Work, entries: Amount, pairs: Amount, vector: Amount) -> dict[str, tuple[Amount, Amount]]:
    earlier = np.maximum(work.rows - 1, 1)
    tiles = np.ceil(earlier / TILE)
    visits = (tiles * earlier - TILE * tiles * (tiles - 1) / 2) * pairs / (work.rows * earlier / 2)
    return {
        "tile_spread": (entries * earlier / work.rows, vector),
        "tile_dot": (entries * (visits / work.rows), vector),
        "tile_row": (visits, 0),
        "tile_setup": (work.rows * (pairs > 0), 0),
    }


def seconds_per_unit(rate: Rate, size: Amount) -> Amount:
    """Linear in the logarithm of the size, and level beyond the measured ones."""
    if not rate.at:
        return 1e-9 * rate.ns[0]
    return 1e-9 * np.interp(np.log(np.maximum(size, 1)), np.log(rate.at), rate.ns)


def table_gamma(machine: Machine) -> float:
    """One γ for a machine with kernel rates: between those of a dense and a sparse product in the cache."""
    fetch = seconds_per_unit(machine.kernels["fetch_word"], 2e6) / 2
    dense, sparse = (seconds_per_unit(machine.kernels[name], 3.2e4) for name in ("dense_dot", "sparse_dot"))
    return machine.kernel_slowdown * float(np.sqrt((dense + fetch) * (sparse + 1.5 * fetch))) or 1e-15


def _slowdown(machine: Machine) -> float:
    return machine.kernel_slowdown * (1 if machine.gamma is None else machine.gamma / table_gamma(machine))


def phase_seconds(machine: Machine, work: Work, setting: Setting) -> dict[str, Amount]:
    if not machine.kernels:
        gamma = machine.gamma / (setting.crew.many if setting.crew else 1)  # type: ignore[operator]
        return {phase: gamma * getattr(work, phase) for phase in ("products", "gram", "steps", "update")}
    scale = _slowdown(machine)
    seconds: dict[str, Amount] = {}
    for name, (amount, size) in kernel_work(work, setting).items():
        phase = KERNELS[name].phase
        seconds[phase] = seconds.get(phase, 0) + amount * (scale * seconds_per_unit(machine.kernels[name], size))
    return seconds


def around_exchange(seconds: dict[str, Amount]) -> tuple[Amount, Amount]:
    """The time from an allreduce to the next round's exchange, and from there to the next allreduce."""
    forming = seconds["gram"] + seconds["products"]
    return sum(seconds.values()) - forming, forming


def borrowed_kernels(lender: Machine, cache_bytes: float | None) -> dict[str, Rate]:
    """The lender's rates, with the sizes at which a shard leaves the cache moved to fit this cache."""
    ratio = cache_bytes / lender.cache_bytes if cache_bytes and lender.cache_bytes else 1.0
    return {
        name: Rate(
            [_slowdown(lender) * ns for ns in rate.ns],
            [size * ratio for size in rate.at] if KERNELS[name].size == _SHARD[0] else rate.at,
        )
        for name, rate in lender.kernels.items()
    }
