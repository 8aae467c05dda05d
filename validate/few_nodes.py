"""How much time is lost on 3, 4 and 6 delayed nodes, at the s that is predicted from a calibration on 2.

It also times the setting that `calibrate` advises. Open MPI is included if ALPHABETA_OPENMPI names its folder.
"""

import os
from pathlib import Path
from unittest import mock

from msgspec.structs import replace
from support.command import DELAYED, calibration_path, delayed_hosts, spawn
from support.markdown import distinct, percent, table, times, where
from support.ranks import Ranks
from support.script import Options, Row, Script
from support.sets import source_of

import alphabeta
from alphabeta import Machine
from alphabeta.calibration.links import links_from_curves
from alphabeta.machine.checks import vouch_for_links
from alphabeta.machine.libraries import LIBRARIES
from alphabeta.machine.network import DoublingNetwork, Network
from tests.support.hosts import open_mpi

OURS = "alphabeta"
DOUBLING = "recursive doubling only"
CONSTANT = "always s = 32"
NODES = (3, 4, 6)
JOBS = (("dcd", "cocoa_small_train.dat"), ("bdcd", "a9a"))
CANDIDATES = (32, 64, 96, 128, 192, 256, 384)
ITERATIONS = 768  # which all of those divide
REPEATS = 5
SETTING_NODES = 4
SETTING_CANDIDATES = (32, 64, 128, 256)


def calibrated(library: str, options: Options) -> Path:
    path = calibration_path(options, f"{DELAYED}, {library}")
    if options.tiny:  # it has no time to calibrate
        replace(Machine.load("reference"), ranks_per_node=1, schedules={"allreduce": "mpich"}).save(path)
    elif not path.exists():
        with delayed_hosts(2) as hosts:
            spawn("calibrate", "-n", 2, "-o", path, hosts=hosts)
    return path


def models(machine: Machine) -> dict[str, Machine]:
    doubling = replace(machine, schedules={}, sources={})
    doubling.inside, doubling.between = links_from_curves(machine.allreduce, machine.ranks_per_node)
    vouch_for_links(doubling)
    return {OURS: machine, DOUBLING: doubling}


def sweep(ranks: Ranks, method: str, source: str, path: Path, values: list[int], options: Options) -> list[float]:
    """The seconds at each s."""
    words = ["--method", method, "--layout", "features", "--machine", path, "--candidates", ",".join(map(str, values))]
    words += ["--iters", 32, "--repeats", 1] if options.tiny else ["--iters", ITERATIONS, "--repeats", REPEATS]
    return [candidate["measured"] for candidate in ranks.command("sweep", source, *words)["candidates"]]


def choices(library: str, nodes: int, options: Options) -> list[Row]:
    path = calibrated(library, options)
    rows = []
    with Ranks(DELAYED, nodes) as ranks:
        for method, name in JOBS[:1] if options.tiny else JOBS:
            source = source_of(name, options)
            job = {"method": method, "layout": "features", "iterations": 100 * ITERATIONS, "tol": 0, "ranks": nodes}
            chosen = {CONSTANT: 32}
            for model, machine in models(Machine.load(path)).items():
                chosen[model] = alphabeta.predict(source, machine=machine, **job).best.s
            values = sorted({*chosen.values(), *([] if options.tiny else CANDIDATES)})
            row = {"kind": "choice", "library": library, "nodes": nodes, "method": method, "data": name}
            row |= {"chosen": chosen, "s": values, "measured": sweep(ranks, method, source, path, values, options)}
            print(row, flush=True)
            rows.append(row)
    return rows


def with_setting(library: str, usual: Row, options: Options) -> Row:
    """The sweep of that row again, with the library kept to recursive doubling."""
    path = calibrated(library, options)
    network = Network(Machine.load(path), usual["nodes"])
    variables = dict(word.split("=") for word in LIBRARIES[network.schedule_name("allreduce")].setting.split())
    values = list(SETTING_CANDIDATES)
    with mock.patch.dict(os.environ, variables), Ranks(DELAYED, usual["nodes"]) as ranks:
        seconds = sweep(ranks, usual["method"], source_of(usual["data"], options), path, values, options)
    row = {"kind": "setting", "library": library, "nodes": usual["nodes"], "s": values, "predicted": [], "measured": []}
    for s, forced in zip(values, seconds, strict=True):
        words = s * (s + 1) // 2
        before, after = (one.cost("allreduce", words).seconds for one in (network, DoublingNetwork(network)))
        row["predicted"].append(before / after)
        row["measured"].append(usual["measured"][usual["s"].index(s)] / forced)
    print(row, flush=True)
    return row


def measure(options: Options) -> list[Row]:
    if options.tiny:
        return choices("MPICH", 2, options)
    libraries = {"MPICH": {}}
    if prefix := os.environ.get("ALPHABETA_OPENMPI"):
        libraries["Open MPI"] = open_mpi(prefix)
    rows = []
    for library, variables in libraries.items():
        with mock.patch.dict(os.environ, variables):
            for nodes in NODES:
                rows += choices(library, nodes, options)
            rows.append(
                with_setting(library, where(rows, library=library, kind="choice", nodes=SETTING_NODES)[0], options)
            )
    return rows


def lost(row: Row, model: str) -> float:
    return row["measured"][row["s"].index(row["chosen"][model])] / min(row["measured"]) - 1


def losses(rows: list[Row]) -> str:
    names = (OURS, DOUBLING, CONSTANT)
    lines = []
    for row in where(rows, kind="choice"):
        best = row["s"][row["measured"].index(min(row["measured"]))]
        cells = [percent(lost(row, model)) for model in names]
        lines.append((row["library"], row["nodes"], f"`{row['method']}`", row["chosen"][OURS], best, *cells))
    return table(("time lost", "nodes", "method", "our s", "best s", *names), lines)


def setting(rows: list[Row]) -> str:
    rows = where(rows, kind="setting")
    lines = []
    for library in distinct(rows, "library"):
        (row,) = where(rows, library=library)
        for s, predicted, measured in zip(row["s"], row["predicted"], row["measured"], strict=True):
            lines.append((library, row["nodes"], s, times(predicted), times(measured)))
    return table(("speed-up by the setting", "nodes", "s", "predicted", "measured"), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[losses, setting], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
