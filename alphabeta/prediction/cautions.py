"""What a user must know beside a plan's time: why it may be nonsense, and what comes before the run."""

from typing import NamedTuple

from alphabeta.machine.evidence import lacks_figure_between_nodes
from alphabeta.machine.files import Machine
from alphabeta.prediction.question import Proposal
from alphabeta.spec.families import rules_of
from alphabeta.spec.options import flag_of

_PLAUSIBLE_BYTES = 64e9  # of memory, for a core
_READING_RATE = 1e8  # bytes a second, for one rank
_STREAM_RATE = 2e7  # of a file that every rank must go through from its start, as a compressed one
_FILE_SYSTEM_RATE = 5e9
_ENTRY_BYTES = 14  # of text, where there is no file to tell
_COMPILING = 30.0  # seconds


class Start(NamedTuple):
    """Seconds before those that `total_seconds` counts. Both are assumed."""

    reading: float
    compiling: float = _COMPILING  # in the first run of a method on a machine


def start_of(proposal: Proposal, stored_bytes: float | None, in_parallel: bool) -> Start:
    if stored_bytes is None:
        stored_bytes = _ENTRY_BYTES * proposal.plan.shape.nonzeros
    rate = min(_READING_RATE * proposal.plan.ranks, _FILE_SYSTEM_RATE) if in_parallel else _STREAM_RATE
    return Start(stored_bytes / rate)


def cautions(proposal: Proposal, machine: Machine) -> list[str]:
    """These are part of the JSON, so they name options by their flags."""
    plan = proposal.plan
    forecast = proposal.forecast
    found = []
    side = forecast.layout or plan.layout
    extent = plan.shape.extent(side)
    if plan.ranks > extent:
        idle = f"{plan.ranks - extent:,} of the {plan.ranks:,} ranks get no data, since there are {extent:,} {side}."
        found.append(f"{idle} They only add to the waiting, so use fewer.")
    needed = forecast.best.memory_bytes
    if not machine.memory_bytes and needed > _PLAUSIBLE_BYTES * forecast.placement.cores:
        need = f"each rank needs {needed / 1e9:,.0f} GB, and {machine.name} states no memory to check that against."
        found.append(f"{need} Use more ranks, or set memory_bytes in a machine file.")
    threads = forecast.settings.get("threads", 1)
    if machine.kernels and threads > forecast.placement.cores:
        excess = f"a rank has {forecast.placement.cores} core(s) of {machine.name}, but {threads} threads"
        found.append(f"{excess}. They are priced as if each had a core, so the times are too low. Use fewer.")
    if forecast.nodes > 1 and lacks_figure_between_nodes(machine):
        lack = f"{machine.name} has no figure between nodes, so its links inside a node stand in for the network"
        remedy = f"Calibrate on two nodes or more, or give {flag_of('alpha')} and {flag_of('beta')}."
        found.append(f"{lack} of {forecast.nodes:,} nodes, and the times are too low. {remedy}")
    if not forecast.total.reaches:
        limit = f"{rules_of(plan).iteration_limit:,} {forecast.unit}"
        found.append(f"{plan.job.method} is not expected to reach a gap of {plan.tol:g} within its limit of {limit}.")
    return found
