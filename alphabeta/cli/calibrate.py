import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import msgspec

from alphabeta.calibration.logs import split_spec
from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.files import check_outputs, write_bytes
from alphabeta.machine.compute import borrowed_kernels
from alphabeta.machine.description import Machine
from alphabeta.machine.read import load_machine, machine_path, presets
from alphabeta.machine.write import to_toml
from alphabeta.parallel.world import World
from alphabeta.report.machines import fit_text, machine_summary, machine_text
from alphabeta.report.text import paragraphs


def run(arguments: Namespace) -> int | None:
    if arguments.log:
        return _from_logs(arguments)
    require(not (arguments.ranks_per_node or arguments.kernels_from), "--ranks-per-node and --kernels-from need --log.")
    check_outputs([arguments.output], [])
    return common.on_ranks(arguments, lambda world: _measure(arguments, world))


def _measure(arguments: Namespace, world: World) -> None:
    from alphabeta.calibration.host import calibrate_host

    name = common.printable(arguments.output.stem)
    if arguments.engine == "spark":
        from alphabeta.calibration.spark import calibrate_spark

        machine = calibrate_spark(
            common.spark_workers(arguments), common.rank_count(arguments, world), arguments.master, name
        )
    else:
        machine = calibrate_host(world, name)
    with world.together():
        if world.rank == 0:
            _save(arguments, machine, {})


def _from_logs(arguments: Namespace) -> int:
    from alphabeta.calibration.from_logs import calibrate_from_logs

    require(arguments.ranks_per_node, "--log needs --ranks-per-node: the benchmarks do not record it.")
    require(
        arguments.engine == "mpi" and not (arguments.master or arguments.partitions),
        "benchmark logs describe MPI only.",
    )
    source = arguments.kernels_from or "reference"
    lender, path = load_machine(source), machine_path(source)
    require(lender.kernels, f"{source} has no kernel rates. 'alphabeta calibrate' on one node measures them.")
    check_outputs([arguments.output], [path, *(split_spec(spec)[0] for spec in arguments.log)])
    if path not in presets().values():  # a machine file names another relative to itself
        source = os.path.relpath(path.resolve(), Path(arguments.output).resolve().parent)
    fit = calibrate_from_logs(arguments.log, arguments.ranks_per_node, common.printable(arguments.output.stem), source)
    warnings = list(map(common.printable, fit.warnings))
    for warning in warnings:
        common.warn(warning)
    machine = msgspec.structs.replace(fit.machine, kernels=borrowed_kernels(lender, None))
    _save(arguments, machine, {"fit": fit.errors, "warnings": warnings}, fit_text(fit.errors))
    return 0


def _save(arguments: Namespace, machine: Machine, details: dict[str, Any], text: str = "") -> None:
    write_bytes(arguments.output, to_toml(machine).encode())
    report = paragraphs(machine_text(machine), text, f"wrote {arguments.output}")
    common.emit(arguments, machine_summary(machine) | details, lambda: report)
