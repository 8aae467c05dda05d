"""How much of an answer rests on measurements, and so how wide its interval is."""

import math
from typing import NamedTuple

from alphabeta.machine import curves
from alphabeta.machine.description import Hardware, is_borrowed
from alphabeta.machine.schedules import DEFAULTS
from alphabeta.machine.trend import trend_of

NINETY_PERCENT = 1.645  # standard deviations
_UNMEASURED = 0.35  # the assumed spread, in the logarithm, of a cost that nothing measured
_NO_NETWORK = 1.4  # and of a network that a node's own links stand in for: a factor of 10
_KERNEL_MODEL = 0.15  # and of a cost from kernel rates that were measured on other data
_MOST_COMPUTE_NOISE = 0.35  # the noise is an allreduce's, and more than this comes from the network


class Evidence(NamedTuple):
    factor: float  # the true time is within this factor, nine times in ten
    basis: str


def _evidence(noise: float, spread: float, basis: str) -> Evidence:
    return Evidence(math.exp(NINETY_PERCENT * math.hypot(noise, spread)), basis)


def lacks_figure_between_nodes(machine: Hardware) -> bool:
    """Whether nothing measured, published or given describes a message between nodes."""
    if machine.alpha is not None or machine.between:
        return False
    return all(curve.ranks <= machine.ranks_per_node for curve in machine.allreduce)


def network_evidence(machine: Hardware, ranks: int, size: int = curves.SHORT_BELOW) -> Evidence:
    """For messages of about `size` bytes."""
    if ranks == 1:
        return Evidence(1.0, "none: one rank does not communicate")
    if not machine.allreduce:
        schedule = machine.schedules.get("allreduce", DEFAULTS["allreduce"])
        spread = _UNMEASURED * math.sqrt(max(1, math.log2(ranks) / 4))
        if ranks > machine.ranks_per_node and lacks_figure_between_nodes(machine):
            basis = "assumed: there is no figure between nodes, so the links inside one stand in for the network"
            return _evidence(machine.noise, math.hypot(spread, _NO_NETWORK), basis)
        return _evidence(
            machine.noise, spread, f"assumed: {schedule} on the machine's α and β; no allreduce was measured"
        )
    spread, basis = _for_ranks(machine, ranks, size)
    largest = curves.nearest(machine.allreduce, ranks).bytes[-1]
    if size > largest:
        spread = math.hypot(spread, _UNMEASURED * math.sqrt(math.log2(size / largest)))
        basis += f", and extrapolated beyond {largest:,} bytes"
    if machine.alpha is not None or machine.beta is not None:
        basis = f"assumed: rescaled to the given α or β, from times {basis}"
    if is_borrowed(machine, "allreduce"):
        spread = math.hypot(spread, _UNMEASURED)
        basis = f"assumed: another machine's times, {basis}"
    return _evidence(machine.noise, spread, basis)


def _for_ranks(machine: Hardware, ranks: int, size: int) -> tuple[float, str]:
    """The spread and the basis, by how far these ranks are from the measured ones."""
    away = curves.doublings_away(machine.allreduce, ranks)
    if not away:
        return 0.0, f"measured on {ranks} ranks"
    spread = trend_of(machine.allreduce, machine.ranks_per_node).error(away, size) / NINETY_PERCENT
    fewest = machine.allreduce[0].ranks
    most = machine.allreduce[-1].ranks
    measured = f"{fewest} to {most}" if fewest < most else str(most)
    if most <= machine.ranks_per_node < ranks and not machine.between:
        basis = f"assumed: only one node was measured ({measured} ranks)"
        if lacks_figure_between_nodes(machine):
            return math.hypot(spread, _NO_NETWORK), f"{basis}, so there is no figure between nodes"
        return math.hypot(spread, 2 * _UNMEASURED), f"{basis}, and its links stand in for the network"
    if fewest < ranks < most:
        return spread, f"interpolated from {measured} ranks"
    return spread, f"extrapolated from {measured} ranks"


def compute_evidence(machine: Hardware) -> Evidence:
    noise = min(machine.noise, _MOST_COMPUTE_NOISE)
    if not machine.kernels:
        return _evidence(noise, 2 * _UNMEASURED, "assumed: one γ for every flop, and no fixed costs")
    if machine.kernels_from:
        basis = f"assumed: the kernel rates of '{machine.kernels_from}'"
        if machine.kernel_slowdown != 1:
            basis += f", slowed {machine.kernel_slowdown:g}-fold"
        return _evidence(noise, _UNMEASURED, basis)
    if is_borrowed(machine, "kernels"):
        return _evidence(noise, _UNMEASURED, "assumed: another machine's kernel rates")
    if machine.gamma is not None:
        return _evidence(noise, _UNMEASURED, "assumed: measured kernel rates, rescaled to the given γ")
    return _evidence(noise, _KERNEL_MODEL, "measured kernel rates")
