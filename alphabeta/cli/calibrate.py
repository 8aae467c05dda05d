from argparse import Namespace

from alphabeta.cli import common
from alphabeta.files import check_outputs, write_bytes
from alphabeta.machine.description import Machine
from alphabeta.machine.write import to_toml
from alphabeta.parallel.world import World
from alphabeta.report.machines import machine_summary, machine_text
from alphabeta.report.text import paragraphs


def run(arguments: Namespace) -> int | None:
    check_outputs([arguments.output], [])
    return common.on_ranks(arguments, lambda world: _measure(arguments, world))


def _measure(arguments: Namespace, world: World) -> None:
    from alphabeta.calibration.host import calibrate_host

    machine = calibrate_host(world, common.printable(arguments.output.stem))
    with world.together():
        if world.rank == 0:
            _save(arguments, machine)


def _save(arguments: Namespace, machine: Machine) -> None:
    write_bytes(arguments.output, to_toml(machine).encode())
    common.emit(
        arguments, machine_summary(machine), lambda: paragraphs(machine_text(machine), f"wrote {arguments.output}")
    )
