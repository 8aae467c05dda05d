"""Writes the cluster presets in models/ from the benchmark logs and published figures that they cite."""

from pathlib import Path

import numpy as np
from common import parser
from logs import MACHINES, specs

from alphabeta.calibration.from_logs import calibrate_from_logs
from alphabeta.machine.compute import borrowed_kernels
from alphabeta.machine.description import Curve, Range
from alphabeta.machine.files import Machine, load_machine
from alphabeta.machine.write import to_toml
from alphabeta.storage.files import write_bytes

MIB, GIB = 2**20, 2**30
ARCHER = "IMB logs of ARCHER, a Cray XC30 (EPCC, hpc-uk/archer-benchmarks)"
# Name: folder of logs, description, and a rank's assumed cache and memory.
FROM_LOGS = {
    "edison": ("archer-xc30", "NERSC Edison: Cray XC30, Aries", 2.5 * MIB, 64 * GIB / 24),
    "comet": ("comet", "SDSC Comet: InfiniBand", 2.5 * MIB, 128 * GIB / 24),
    "archer2": ("archer2", "ARCHER2: HPE Cray EX, Slingshot", 4 * MIB, 2 * GIB),
    "lassen": ("lassen", "LLNL Lassen, one rank a node", 10 * MIB, 256 * GIB),
    "abci": ("abci-v", "AIST ABCI V nodes: Open MPI", 13.75 * MIB, 96 * GIB),
    "aws-efa": ("aws-hpc7g", "AWS hpc7g with EFA", 2 * MIB, 8 * GIB),
}
OSU_LOGS = {
    "comet": "mas-dse-ssnazrul/Latency_Test",
    "archer2": "ARCHER2-HPC/performance_ofi-ucx",
    "lassen": "converged-computing/metrics-operator-experiments",
    "abci": "aistabci/abci2.0benchmark",
    "aws-efa": "converged-computing/flux-usernetes",
}


def from_logs(data: Path, name: str) -> Machine:
    folder, description, cache, memory = FROM_LOGS[name]
    origin = f"OSU logs in {OSU_LOGS[name]}" if name in OSU_LOGS else ARCHER
    machine = calibrate_from_logs(specs(data, folder), MACHINES[folder][0], name).machine
    machine.description, machine.cache_bytes, machine.memory_bytes = description, float(cache), float(memory)
    machine.sources = {
        key: f"{text}; {origin}" if text.startswith("measured") else text for key, text in machine.sources.items()
    }
    machine.sources["ranks_per_node"] = f"published: with the {origin}"
    return machine


def smoothed(curves: list[Curve]) -> list[Curve]:
    """Single runs on another machine: their trend carries over, and their spikes do not.

    Each size becomes a line in log P, through the one-node time by the median slope. Each curve then becomes a
    cubic in the logarithms, since the sizes at which a library changes protocol are its installation's own.
    """
    sizes, doublings = curves[0].bytes, np.log2([curve.ranks / curves[0].ranks for curve in curves])
    times = np.array([curve.microseconds for curve in curves])
    lines = times[0] + doublings[:, None] * np.median((times[1:] - times[0]) / doublings[1:, None], axis=0)
    cubics = (np.polynomial.Polynomial.fit(np.log(sizes), np.log(line), 3) for line in lines)
    fits = (np.maximum.accumulate(np.exp(cubic(np.log(sizes)))) for cubic in cubics)
    return [Curve(curve.ranks, sizes, fit.tolist()) for curve, fit in zip(curves, fits, strict=True)]


def build(data: Path) -> list[Machine]:
    machines = {name: from_logs(data, name) for name in FROM_LOGS}
    edison, comet = machines["edison"], machines["comet"]
    typical_node = f"assumed: as measured in the {ARCHER}"
    edison.allreduce = smoothed(edison.allreduce)
    edison.between = [Range(0, 1.3e-6, 8 / 5e9)]
    edison.sources |= {
        "allreduce": f"assumed: that of its twin, smoothed over ranks and sizes, from single runs in the {ARCHER}",
        "inside": typical_node,
        "between": "published: 1.3 us and 5 GB/s, in the Edison model of lanl/PPT",
        "ranks_per_node": "published: Devarakonda et al., Avoiding Synchronization in First-Order Methods",
    }
    edison.borrowed = ["allreduce", "kernels"]
    edison.noise, edison.sources["noise"] = 0.25, "assumed: the single runs scatter about that much"
    comet.published = {"alpha": 1e-6, "beta": 1.42e-10, "gamma": 4e-10}
    comet.sources["published"] = "published: Soori et al.; β is per byte by its size, but per word in their equations"
    comet.inside, comet.sources["inside"] = edison.inside, typical_node
    comet.sources["ranks_per_node"] = "published: Soori et al., Reducing Communication in Proximal Newton Methods"
    cloud = Machine(
        name="cloud-ethernet", description="cloud instances on plain Ethernet, with TCP", ranks_per_node=16,
        cache_bytes=2.0 * MIB, memory_bytes=4.0 * GIB, noise=0.25, kernels_from="reference",
        schedules={"allreduce": "node-by-node"}, inside=edison.inside, between=[Range(0, 25e-6, 8 / 1.5e9)],
    )  # fmt: skip
    cloud.sources = {
        "between": "published: the middle of 20-30 us and 0.9-2.5 GB/s, in De Sensi's cloud_noise inputs",
        "inside": typical_node,
        "ranks_per_node": "assumed",
        "noise": "assumed",
    }
    for machine in (*machines.values(), cloud):
        machine.kernels = borrowed_kernels(load_machine("reference"), machine.cache_bytes)
        machine.sources["kernels"] = "assumed: the rates of 'reference', since none were measured on this machine"
        machine.sources |= dict.fromkeys(["cache_bytes", "memory_bytes"], "assumed: typical of such a node")
        if machine.schedules:
            machine.sources["schedules"] = "assumed: MPICH and Open MPI 5 work node by node"
    return [*machines.values(), cloud]


if __name__ == "__main__":
    for preset in build(parser(__doc__).parse_args().data):
        write_bytes(Path(__file__).parents[1] / "models" / f"{preset.name}.toml", to_toml(preset).encode())
