"""Writes the cluster presets in models/ from the benchmark logs and published figures that they cite."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from support.logs import CLUSTERS, logs_of
from support.script import ABSENT_STATUS, ROOT, AbsentError

import alphabeta
from alphabeta import Machine
from alphabeta.machine.compute import borrowed_kernels
from alphabeta.machine.description import Curve, Range

MIB = 2**20
GIB = 2**30
ARCHER = "IMB logs of ARCHER, a Cray XC30 (EPCC, hpc-uk/archer-benchmarks)"
TYPICAL_NODE = f"assumed: as measured in the {ARCHER}"


class Preset(NamedTuple):
    cluster: str  # whose logs it is fitted to
    description: str
    cache_bytes: float  # of a rank, and assumed, as is its memory
    memory_bytes: float


FROM_LOGS = {
    "edison": Preset("ARCHER", "NERSC Edison: Cray XC30, Aries", 2.5 * MIB, 64 * GIB / 24),
    "comet": Preset("Comet", "SDSC Comet: InfiniBand", 2.5 * MIB, 128 * GIB / 24),
    "archer2": Preset("ARCHER2", "ARCHER2: HPE Cray EX, Slingshot", 4 * MIB, 2 * GIB),
    "lassen": Preset("Lassen", "LLNL Lassen, one rank a node", 10 * MIB, 256 * GIB),
    "abci": Preset("ABCI", "AIST ABCI V nodes: Open MPI", 13.75 * MIB, 96 * GIB),
    "aws-efa": Preset("AWS hpc7g", "AWS hpc7g with EFA", 2 * MIB, 8 * GIB),
}
OSU_LOGS = {
    "comet": "mas-dse-ssnazrul/Latency_Test",
    "archer2": "ARCHER2-HPC/performance_ofi-ucx",
    "lassen": "converged-computing/metrics-operator-experiments",
    "abci": "aistabci/abci2.0benchmark",
    "aws-efa": "converged-computing/flux-usernetes",
}


def from_logs(name: str) -> Machine:
    preset = FROM_LOGS[name]
    cluster = CLUSTERS[preset.cluster]
    origin = f"OSU logs in {OSU_LOGS[name]}" if name in OSU_LOGS else ARCHER
    machine = alphabeta.calibrate(logs=logs_of(cluster), ranks_per_node=cluster.ranks_per_node, name=name)
    machine.description = preset.description
    machine.cache_bytes = float(preset.cache_bytes)
    machine.memory_bytes = float(preset.memory_bytes)
    for key, text in machine.sources.items():
        if text.startswith("measured"):
            machine.sources[key] = f"{text}; {origin}"
    machine.sources["ranks_per_node"] = f"published: with the {origin}"
    return machine


def smoothed(curves: list[Curve]) -> list[Curve]:
    """Single runs on another machine: their trend carries over, and their spikes do not.

    Each size becomes a line in log P, through the one-node time by the median slope. Each curve then becomes a
    cubic in the logarithms, since the sizes at which a library changes protocol are its installation's own.
    """
    sizes = curves[0].bytes
    doublings = np.log2([curve.ranks / curves[0].ranks for curve in curves])
    times = np.array([curve.microseconds for curve in curves])
    slopes = np.median((times[1:] - times[0]) / doublings[1:, None], axis=0)
    found = []
    for curve, doubled in zip(curves, doublings, strict=True):
        cubic = np.polynomial.Polynomial.fit(np.log(sizes), np.log(times[0] + doubled * slopes), 3)
        rising = np.maximum.accumulate(np.exp(cubic(np.log(sizes))))
        found.append(Curve(curve.ranks, sizes, rising.tolist()))
    return found


def complete_edison(edison: Machine) -> None:
    edison.allreduce = smoothed(edison.allreduce)
    edison.between = [Range(0, 1.3e-6, 8 / 5e9)]
    edison.noise = 0.25
    edison.borrowed = ["allreduce", "kernels"]
    edison.sources |= {
        "allreduce": f"assumed: that of its twin, smoothed over ranks and sizes, from single runs in the {ARCHER}",
        "inside": TYPICAL_NODE,
        "between": "published: 1.3 us and 5 GB/s, in the Edison model of lanl/PPT",
        "ranks_per_node": "published: Devarakonda et al., Avoiding Synchronization in First-Order Methods",
        "noise": "assumed: the single runs scatter about that much",
    }


def complete_comet(comet: Machine, inside: list[Range]) -> None:
    comet.published = {"alpha": 1e-6, "beta": 1.42e-10, "gamma": 4e-10}
    comet.inside = inside
    comet.sources |= {
        "published": "published: Soori et al.; β is per byte by its size, but per word in their equations",
        "inside": TYPICAL_NODE,
        "ranks_per_node": "published: Soori et al., Reducing Communication in Proximal Newton Methods",
    }


def cloud_ethernet(inside: list[Range]) -> Machine:
    return Machine(
        name="cloud-ethernet",
        description="cloud instances on plain Ethernet, with TCP",
        ranks_per_node=16,
        cache_bytes=2.0 * MIB,
        memory_bytes=4.0 * GIB,
        noise=0.25,
        kernels_from="reference",
        schedules={"allreduce": "node-by-node"},
        inside=inside,
        between=[Range(0, 25e-6, 8 / 1.5e9)],
        sources={
            "between": "published: the middle of 20-30 us and 0.9-2.5 GB/s, in De Sensi's cloud_noise inputs",
            "inside": TYPICAL_NODE,
            "ranks_per_node": "assumed",
            "noise": "assumed",
        },
    )


def build() -> list[Machine]:
    machines = {name: from_logs(name) for name in FROM_LOGS}
    inside = machines["edison"].inside
    complete_edison(machines["edison"])
    complete_comet(machines["comet"], inside)
    presets = [*machines.values(), cloud_ethernet(inside)]
    for machine in presets:
        machine.kernels = borrowed_kernels(Machine.load("reference"), machine.cache_bytes)
        machine.sources["kernels"] = "assumed: the rates of 'reference', since none were measured on this machine"
        machine.sources |= dict.fromkeys(["cache_bytes", "memory_bytes"], "assumed: typical of such a node")
        if machine.schedules:
            machine.sources["schedules"] = "assumed: MPICH and Open MPI 5 work node by node"
    return presets


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=ROOT / "models", metavar="FOLDER", help="default: models")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # of outliers in the logs, which are kept
    try:
        presets = build()
    except AbsentError as error:
        print(f"presets: absent: {error}", file=sys.stderr)
        return ABSENT_STATUS
    options.output.mkdir(parents=True, exist_ok=True)
    for machine in presets:
        machine.save(options.output / f"{machine.name}.toml")
    return 0


if __name__ == "__main__":
    sys.exit(main())
