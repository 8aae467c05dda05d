"""What local work costs: each kernel's amount of work times its rate at that working-set size."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from alphabeta.machine.description import Hardware, Rate

Amount = Any  # a number, or an array over rounds and ranks

# Flops that take as long, on the reference machine.
_MICROSECOND = 4700
_VECTOR_WORD = 5  # of one of NumPy's operations


@dataclass
class Work:
    """One round on one rank, in the units that a trace counts."""

    iterations: Amount
    rows: Amount
    formed: Amount  # words of the round's buffer
    updates: Amount  # times that a row is added to a vector; `update` is the flops of that
    products: Amount  # flops, as are the next three
    gram: Amount
    steps: Amount
    update: Amount
    exchanged: Amount  # words packed and unpacked


class Loop(NamedTuple):
    """The work that one kernel does in a round."""

    amount: Amount  # in the kernel's unit
    size: Amount = 0  # what its rate varies with, if anything


Loops = dict[str, Loop]  # by the kernel's name


class Kernel(NamedTuple):
    phase: str
    unit: str
    size: str = ""  # what the rate varies with
    knots: tuple[float, ...] = ()  # where calibration places the rates
    varies_with_shard: bool = False


_SHARD = "bytes in the shard", (2e5, 2e6, 1.6e7, 6.4e7), True
_VECTOR = "bytes in a vector", (1e3, 3.2e4, 3.2e5, 4e6)
_BUFFER = "bytes in the buffer", (1e3, 6.4e4, 1e6)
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


def phase_seconds(machine: Hardware, work: Work, loops: Loops, threads: int = 1) -> dict[str, Amount]:
    """By the kernels' rates for one thread's `loops`. A machine with only a γ divides the flops among the threads."""
    if not machine.kernels:
        gamma = (machine.gamma or 0.0) / threads
        return {phase: gamma * getattr(work, phase) for phase in ("products", "gram", "steps", "update")}
    slowdown = _slowdown(machine)
    seconds: dict[str, Amount] = {}
    for name, loop in loops.items():
        phase = KERNELS[name].phase
        rate = slowdown * seconds_per_unit(machine.kernels[name], loop.size)
        seconds[phase] = seconds.get(phase, 0) + loop.amount * rate
    return seconds


def python_seconds(machine: Hardware, microseconds: Amount, words: Amount = 0) -> Amount:
    """Of Python's calls that take so long on the reference machine, and NumPy's operations on so many words in all.

    They follow the machine's one γ.
    """
    gamma = machine.gamma
    if gamma is None:
        gamma = table_gamma(machine) if machine.kernels else 0.0
    return (microseconds * _MICROSECOND + words * _VECTOR_WORD) * gamma


def around_exchange(seconds: dict[str, Amount]) -> tuple[Amount, Amount]:
    """The time from an allreduce to the next round's exchange, and from there to the next allreduce."""
    forming = seconds.get("gram", 0) + seconds.get("products", 0)
    return sum(seconds.values()) - forming, forming


def seconds_per_unit(rate: Rate, size: Amount) -> Amount:
    """Linear in the logarithm of the size, and level beyond the measured ones."""
    if not rate.at:
        return 1e-9 * rate.ns[0]
    return 1e-9 * np.interp(np.log(np.maximum(size, 1)), np.log(rate.at), rate.ns)


def table_gamma(machine: Hardware) -> float:
    """One γ for a machine with kernel rates: between those of a dense and a sparse product in the cache."""
    fetch = seconds_per_unit(machine.kernels["fetch_word"], 2e6) / 2
    dense = seconds_per_unit(machine.kernels["dense_dot"], 3.2e4) + fetch
    sparse = seconds_per_unit(machine.kernels["sparse_dot"], 3.2e4) + 1.5 * fetch
    gamma = machine.kernel_slowdown * float(np.sqrt(dense * sparse))
    return gamma or 1e-15  # others divide by it


def _slowdown(machine: Hardware) -> float:
    if machine.gamma is None:
        return machine.kernel_slowdown
    return machine.kernel_slowdown * (machine.gamma / table_gamma(machine))


def borrowed_kernels(lender: Hardware, cache_bytes: float | None) -> dict[str, Rate]:
    """The lender's rates, with the sizes at which a shard leaves the cache moved to fit this cache."""
    ratio = 1.0
    if cache_bytes and lender.cache_bytes:
        ratio = cache_bytes / lender.cache_bytes
    slowdown = _slowdown(lender)
    rates = {}
    for name, rate in lender.kernels.items():
        sizes = rate.at
        if KERNELS[name].varies_with_shard:
            sizes = [size * ratio for size in sizes]
        rates[name] = Rate([slowdown * ns for ns in rate.ns], sizes)
    return rates
