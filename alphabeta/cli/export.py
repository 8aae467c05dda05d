from argparse import Namespace
from pathlib import Path

import msgspec

from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.network import Network
from alphabeta.report.text import facts
from alphabeta.simulation.engine import Simulation
from alphabeta.simulation.goal import goal_lines
from alphabeta.simulation.perfetto import perfetto
from alphabeta.simulation.program import Program, program_of, recorded_machine
from alphabeta.simulation.simgrid import simgrid_files
from alphabeta.storage.files import blaming, check_outputs, printable, write_bytes, writing
from alphabeta.trace.format import read_trace

_RANK_ROUNDS = {"perfetto": 20_000, "simgrid": 500_000, "goal": 50_000}  # the default size of an export
_MOST_RANK_ROUNDS = 20_000_000


def run(arguments: Namespace) -> None:
    trace, target = read_trace(arguments.trace), arguments.to
    machine = common.machine_of(arguments) if common.names_machine(arguments) else None
    require(machine or not arguments.ranks, "-n needs a machine to time the other ranks' work on. Add --machine.")
    program = program_of(trace, machine, arguments.ranks)
    schedules = {} if target == "simgrid" else trace.schedules  # SimGrid is told to use the usual allreduce
    network = Network(machine or recorded_machine(trace, schedules), program.ranks)
    if trace.oversubscribed and not machine:
        common.warn("the run had more ranks than cores, so its times mean nothing. --machine would simulate them.")
    rounds = min(arguments.rounds or max(1, _RANK_ROUNDS[target] // program.ranks), program.total_rounds)
    require(
        rounds * program.ranks <= _MOST_RANK_ROUNDS, f"--rounds times the ranks may be up to {_MOST_RANK_ROUNDS:,}."
    )
    times = f"simulated on {machine.name}" if machine else "reconstructed from the recorded time of each phase"
    inputs = [arguments.trace, *common.input_paths(arguments)]
    if target == "simgrid":
        _write_folder(arguments.output, program, network, rounds, inputs)
    else:
        check_outputs([arguments.output], inputs)
        with writing(arguments.output) as stream:
            if target == "goal":
                stream.writelines(f"{line}\n".encode() for line in goal_lines(program, network, rounds))
            else:
                timeline = [
                    (one.stage, one.entered, one.left) for one in Simulation(program.cycled(rounds), network).meetings
                ]
                title = f"{trace.plan.job.method} on {trace.data}, s = {trace.plan.s}; {times}"
                stream.write(msgspec.json.encode(perfetto(title, program.ranks, timeline)))
    if rounds < program.total_rounds and not arguments.rounds:
        common.warn(f"only {rounds:,} of the {program.total_rounds:,} rounds were exported. --rounds sets how many.")
    result = {"wrote": printable(arguments.output), "ranks": program.ranks, "rounds": rounds, "times": times}
    if target == "simgrid":
        result["run"] = f"sh {result['wrote']}/run.sh"
    if target == "goal":  # the file has no place for them
        latency, gap = round(1e12 * network.alpha), round(1e12 * network.beta / WORD_BYTES)
        result["network"] = f"give the simulator L = {latency} ps, and G = {gap} ps a byte"
    common.emit(arguments, result, lambda: facts(result.items()))


def _write_folder(folder: Path, program: Program, network: Network, rounds: int, inputs: list[Path | None]) -> None:
    with blaming(folder, "make the folder"):
        folder.mkdir(exist_ok=True)
        ours = (folder / "platform.xml").exists() and (folder / "traces.txt").exists()
        require(ours or not any(folder.iterdir()), f"{folder} holds other files. Name a new folder.")
    for name, content in simgrid_files(program, network, rounds):
        check_outputs([folder / name], inputs)
        write_bytes(folder / name, content.encode())
