"""`alphabeta.replay`"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from alphabeta.api.results import Replay
from alphabeta.api.validating import as_trace
from alphabeta.api.wording import public
from alphabeta.errors import require
from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.files import Machine, as_machine
from alphabeta.machine.network import Network
from alphabeta.report.predictions import replay_text
from alphabeta.report.text import duration
from alphabeta.simulation import described as costs
from alphabeta.simulation import engine
from alphabeta.simulation.program import Program, program_of
from alphabeta.spec.job import check_ranks, shape_of
from alphabeta.spec.options import check_counts
from alphabeta.theory.described import Description
from alphabeta.trace.format import Trace
from alphabeta.trace.recording import Recording

if TYPE_CHECKING:
    from alphabeta.api.inputs import MachineLike, PathLike


@public
def replay(
    trace: "Trace | Recording | Description | PathLike",
    *,
    machine: "MachineLike",
    ranks: int | None = None,
    shape: Sequence[float] | None = None,
    s: int | None = None,
    block: int | None = None,
    iterations: int | None = None,
) -> Replay:
    """Simulates a run on a machine. `ranks` rescales a trace.

    A Description stands for a run that never happened. It needs `ranks`, `shape`, `s` and `iterations`.
    """
    target = as_machine(machine)
    check_counts(ranks=ranks, s=s, block=block, iterations=iterations)
    check_ranks(1 if ranks is None else ranks)
    if isinstance(trace, Description):
        require(ranks and shape and s and iterations, "a Description needs ranks, shape, s and iterations.")
        size = shape_of(shape or ())
        program = costs.described_program(trace, size, target, ranks or 1, s or 1, block or 1, iterations or 1)
        return simulated(program, target, {"work": "assumed: as described", "compute": costs.ONE_RATE})
    require((shape, s, block, iterations) == (None,) * 4, "shape, s, block and iterations go with a Description.")
    if isinstance(trace, Recording):
        require(ranks in (None, len(trace.ranks)), "a Recording cannot be rescaled. Replay its Description.")
        program, basis = costs.recorded_program(trace, target)
        return simulated(program, target, basis)
    return replay_trace(as_trace(trace), target, ranks)


def replay_trace(trace: Trace, machine: Machine, ranks: int | None) -> Replay:
    program, basis = program_of(trace, machine, ranks), {"compute": compute_evidence(machine).basis}
    if program.ranks != trace.plan.ranks:
        basis["work"] = f"extrapolated from {trace.plan.ranks} rank(s), and no more uneven than it was there"
        if trace.plan.epochs:
            basis["epochs"] = "assumed: as recorded, though more ranks need more; 'predict' estimates how many"
    cores = max(machine.ranks_per_node // min(program.ranks, machine.ranks_per_node), 1)
    if trace.plan.threads > cores:
        basis["cores"] = (
            f"assumed: one for each of a rank's {trace.plan.threads} threads, where a node has {cores} for it"
        )
    if not trace.oversubscribed:
        basis["recorded"] = f"measured: {duration(trace.seconds)} on the {trace.plan.ranks} rank(s) that made the trace"
    return simulated(program, machine, basis)


def simulated(program: Program, machine: Machine, basis: dict[str, str]) -> Replay:
    result = engine.replay(program, Network(machine, program.ranks))
    basis = {"network": network_evidence(machine, program.ranks).basis} | basis
    if result.simulated_rounds < result.rounds:
        basis["rounds"] = (
            f"extrapolated: {result.simulated_rounds} of {result.rounds:,} simulated, with the whole run's mean work"
        )
    summary: dict[str, Any] = asdict(result) | {"machine": machine.name, "basis": basis}
    shared = {key: summary[key] for key in ("seconds", "ranks", "compute", "waiting", "latency", "bandwidth", "basis")}
    return Replay(**shared, _text=replay_text(result, machine.name, basis), _summary=summary)
