"""`alphabeta machine`"""

import math
from argparse import Namespace

from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.evidence import network_evidence
from alphabeta.machine.files import load_machine, presets
from alphabeta.machine.network import Network
from alphabeta.report.machines import machine_summary, machine_text, presets_text
from alphabeta.report.text import duration
from alphabeta.spec.job import check_ranks


def run(arguments: Namespace) -> None:
    require((arguments.allreduce is None) == (arguments.ranks is None), "--allreduce and -n go together.")
    if arguments.allreduce:
        _time_allreduce(arguments)
    elif common.names_machine(arguments):
        machine = common.machine_of(arguments)
        common.emit(arguments, machine_summary(machine), lambda: machine_text(machine))
    else:
        machines = [load_machine(str(path)) for path in presets().values()]
        common.emit(arguments, {"machines": list(map(machine_summary, machines))}, lambda: presets_text(machines))


def _time_allreduce(arguments: Namespace) -> None:
    check_ranks(arguments.ranks)
    require(arguments.allreduce <= 2**40, "--allreduce is in bytes, up to 2^40.")
    machine = common.machine_of(arguments)
    words = math.ceil(arguments.allreduce / WORD_BYTES)
    cost = Network(machine, arguments.ranks).cost("allreduce", words)
    factor, basis = network_evidence(machine, arguments.ranks, arguments.allreduce)
    low = cost.seconds / factor
    high = cost.seconds * factor
    result = {"seconds": cost.seconds, **cost._asdict(), "low": low, "high": high, "basis": basis}
    common.emit(arguments, result, lambda: f"{duration(cost.seconds)} ({duration(low)} to {duration(high)}); {basis}")
