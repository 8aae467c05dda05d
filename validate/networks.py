"""Allreduce times on more ranks than the model was fitted to.

For each machine and each cut, the logs up to the cut are fitted, and those of up to four times as many ranks
are foretold at every size from 8 bytes to 1 MiB. A fit has at least three rank counts, or two where a machine
has only four. The baselines see the same logs.
"""

import math

import numpy as np
from common import parser, verdict
from logs import MACHINES, specs
from scipy.optimize import nnls

from alphabeta.calibration.from_logs import fit_tables
from alphabeta.calibration.logs import read_log
from alphabeta.machine.curves import seconds_at
from alphabeta.machine.description import Curve
from alphabeta.machine.evidence import network_evidence
from alphabeta.machine.network import Network
from alphabeta.report.text import table

CLEAN, NOISY = ("archer2", "lassen", "abci-v"), ("archer-xc30", "aws-hpc7g")


def points(curves: list[Curve]) -> list[tuple[int, int, float]]:
    return [
        (curve.ranks, size, 1e-6 * time)
        for curve in curves
        for size, time in zip(curve.bytes, curve.microseconds, strict=True)
        if size <= 2**20
    ]


def one_alpha_beta(curves: list[Curve]) -> tuple[float, float]:
    """Of log2(P)·(α + β·bytes), by relative error."""
    system = np.array(
        [[math.log2(ranks) / time, math.log2(ranks) * size / time] for ranks, size, time in points(curves)]
    )
    scales = system.max(axis=0)
    return tuple(nnls(system / scales, np.ones(len(system)))[0] / scales)


def held_out(tables: list, per_node: int) -> np.ndarray:
    """For each foretold point: our error, the two baselines' errors, and whether our interval held."""
    curves, rows = fit_tables(tables, per_node, "all").machine.allreduce, []
    for count in range(3 if len(curves) > 4 else 2, len(curves)):
        cut = curves[count - 1].ranks
        machine = fit_tables(
            [one for one in tables if one.kind == "allreduce" and one.ranks <= cut], per_node, "fit"
        ).machine
        alpha, beta = one_alpha_beta(machine.allreduce)
        for target in (curve for curve in curves[count:] if curve.ranks <= 4 * cut):
            network, factor = Network(machine, target.ranks), network_evidence(machine, target.ranks).factor
            for ranks, size, time in points([target]):
                ours = network.cost("allreduce", size // 8).seconds
                guesses = ours, math.log2(ranks) * (alpha + beta * size), seconds_at(machine.allreduce[-1], size)
                rows.append([*(abs(guess / time - 1) for guess in guesses), ours / factor <= time <= ours * factor])
    return np.array(rows)


def main() -> None:
    data, rows = parser(__doc__).parse_args().data, []
    for folder in (*CLEAN, *NOISY):
        found = held_out([one for spec in specs(data, folder) for one in read_log(spec)[0]], MACHINES[folder][0])
        errors = np.median(found[:, :3], axis=0)
        target = verdict(errors[0] <= 0.15) if folder in CLEAN else "(noisy)"
        rows.append((folder, len(found), *(f"{error:.1%}" for error in errors), f"{found[:, 3].mean():.0%}", target))
    header = ("median error (extrapolated)", "points", "alphabeta", "one α, β", "as at the cut", "interval held", "15%")
    print(table(header, rows, left=[0]))


if __name__ == "__main__":
    main()
