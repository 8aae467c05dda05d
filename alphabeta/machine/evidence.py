"""How much of an answer rests on measurements, and so how wide its interval is."""

import math
from typing import NamedTuple

from alphabeta.machine import curves
from alphabeta.machine.description import Hardware, is_borrowed

_NINETY_PERCENT = 1.645  # standard deviations
_UNMEASURED = 0.35  # the assumed spread, in the logarithm, of a cost that nothing measured
_KERNEL_MODEL = 0.15  # and of a cost from kernel rates that were measured on other data


class Evidence(NamedTuple):
    factor: float  # the true time is within this factor, nine times in ten
    basis: str


def _evidence(machine: Hardware, spread: float, basis: str) -> Evidence:
    return Evidence(math.exp(_NINETY_PERCENT * math.hypot(machine.noise, spread)), basis)


def network_evidence(machine: Hardware, ranks: int, size: int = curves.SHORT_BELOW) -> Evidence:
    """For messages of up to `size` bytes."""
    if ranks == 1:
        return Evidence(1.0, "none: one rank does not communicate")
    if not machine.allreduce:
        schedule = machine.schedules.get("allreduce", "recursive-doubling")
        spread = _UNMEASURED * math.sqrt(max(1, math.log2(ranks) / 4))
        return _evidence(machine, spread, f"assumed: {schedule} on the machine's α and β; no allreduce was measured")
    fewest, most = machine.allreduce[0].ranks, machine.allreduce[-1].ranks
    away = curves.doublings_away(machine.allreduce, ranks)
    spread = curves.drift(machine.allreduce, machine.ranks_per_node) * math.sqrt(away)
    measured = f"{fewest} to {most}" if fewest < most else str(most)
    if not away:
        basis = f"measured on {ranks} ranks"
    elif ranks > machine.ranks_per_node >= most and not machine.between:
        spread = math.hypot(spread, 2 * _UNMEASURED)
        basis = f"assumed: only one node was measured ({measured} ranks), and its links stand in for the network"
    else:
        basis = f"{'interpolated' if fewest < ranks < most else 'extrapolated'} from {measured} ranks"
    if size > (largest := curves.nearest(machine.allreduce, ranks).bytes[-1]):
        spread = math.hypot(spread, _UNMEASURED * math.sqrt(math.log2(size / largest)))
        basis += f", and extrapolated beyond {largest:,} bytes"
    if machine.alpha is not None or machine.beta is not None:
        basis = f"assumed: rescaled to the given α or β, from times {basis}"
    if is_borrowed(machine, "allreduce"):
        spread, basis = math.hypot(spread, _UNMEASURED), f"assumed: another machine's times, {basis}"
    return _evidence(machine, spread, basis)


def compute_evidence(machine: Hardware) -> Evidence:
    if not machine.kernels:
        return _evidence(machine, 2 * _UNMEASURED, "assumed: one γ for every flop, and no fixed costs")
    if machine.kernels_from:
        slower = f", slowed {machine.kernel_slowdown:g}-fold" if machine.kernel_slowdown != 1 else ""
        return _evidence(machine, _UNMEASURED, f"assumed: the kernel rates of '{machine.kernels_from}'{slower}")
    if is_borrowed(machine, "kernels"):
        return _evidence(machine, _UNMEASURED, "assumed: another machine's kernel rates")
    if machine.gamma is not None:
        return _evidence(machine, _UNMEASURED, "assumed: measured kernel rates, rescaled to the given γ")
    return _evidence(machine, _KERNEL_MODEL, "measured kernel rates")
