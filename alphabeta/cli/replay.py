from argparse import Namespace

import msgspec

from alphabeta.cli import common
from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.network import Network
from alphabeta.replay.engine import replay
from alphabeta.report.predictions import replay_text
from alphabeta.report.text import duration
from alphabeta.trace.format import read_trace
from alphabeta.trace.program import program_of


def run(arguments: Namespace) -> None:
    machine, trace = common.machine_of(arguments), read_trace(arguments.trace)
    program = program_of(trace, machine, arguments.ranks)
    result = replay(program, Network(machine, program.ranks))
    basis = {"network": network_evidence(machine, program.ranks).basis, "compute": compute_evidence(machine).basis}
    if result.simulated_rounds < result.rounds:
        basis["rounds"] = (
            f"extrapolated: {result.simulated_rounds} of {result.rounds:,} simulated, with the whole run's mean work"
        )
    if program.ranks != trace.plan.ranks:
        basis["work"] = f"extrapolated from {trace.plan.ranks} rank(s), and no more uneven than it was there"
        if trace.plan.epochs:
            basis["epochs"] = "assumed: as recorded, though more ranks need more; 'predict' estimates how many"
    if not trace.oversubscribed:
        basis["recorded"] = f"measured: {duration(trace.seconds)} on the {trace.plan.ranks} rank(s) that made the trace"
    summary = msgspec.structs.asdict(result) | {"machine": machine.name, "basis": basis}
    common.emit(arguments, summary, lambda: replay_text(result, machine.name, basis))
