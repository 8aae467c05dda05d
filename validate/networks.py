"""Allreduce times on more ranks than the model was fitted to.

For each cluster and each cut, the logs up to the cut are fitted, and those of up to four times as many ranks are
predicted at every size up to 1 MiB. A fit has at least three rank counts, or two where a cluster has only four.
The baselines see the same logs.
"""

import math
import statistics

import numpy as np
from scipy.optimize import nnls
from support.command import call
from support.logs import CLUSTERS, logs_of
from support.markdown import distinct, listed, percent, span, table, where, with_notes
from support.script import Options, Row, Script

import alphabeta

SCORED = ("ARCHER2", "Lassen", "ABCI", "ARCHER", "AWS hpc7g")
OURS = "alphabeta"
ONE_LINE = "one α and β"
NO_GROWTH = "no growth"
LARGEST_BYTES = 2**20
REACH = 4  # times the ranks of the cut


def points(curve) -> list[tuple[int, float]]:
    """Bytes and seconds."""
    measured = zip(curve.bytes, curve.microseconds, strict=True)
    return [(size, 1e-6 * time) for size, time in measured if size <= LARGEST_BYTES]


def one_alpha_beta(curves: list) -> np.ndarray:
    """Of log2(P)·(α + β·bytes), by relative error."""
    equations = []
    for curve in curves:
        steps = math.log2(curve.ranks)
        for size, seconds in points(curve):
            equations.append([steps / seconds, steps * size / seconds])
    system = np.array(equations)
    scales = system.max(axis=0)
    return nnls(system / scales, np.ones(len(system)))[0] / scales


def held_out(name: str, options: Options) -> list[Row]:
    cluster = CLUSTERS[name]
    curves = alphabeta.calibrate(logs=logs_of(cluster), ranks_per_node=cluster.ranks_per_node).allreduce
    fewest = 3 if len(curves) > 4 else 2
    cuts = [curve.ranks for curve in curves[fewest - 1 : -1]]
    if options.tiny:
        cuts = cuts[-1:]
    path = options.scratch / "fit.toml"

    rows = []
    for cut in cuts:
        machine = alphabeta.calibrate(logs=logs_of(cluster, cut), ranks_per_node=cluster.ranks_per_node)
        assert machine.allreduce[-1].ranks == cut, "the fit saw the logs that it is scored on"
        machine.save(path)
        alpha, beta = one_alpha_beta(machine.allreduce)
        for target in curves:
            if not cut < target.ranks <= REACH * cut:
                continue
            for size, seconds in points(target):
                ours = call("machine", path, "--allreduce", size, "-n", target.ranks)
                row = {"cluster": name, "cut": cut, "ranks": target.ranks, "bytes": size, "seconds": seconds}
                row[OURS] = ours["seconds"]
                row[ONE_LINE] = math.log2(target.ranks) * (alpha + beta * size)
                row[NO_GROWTH] = call("machine", path, "--allreduce", size, "-n", cut)["seconds"]
                row["held"] = ours["low"] <= seconds <= ours["high"]
                rows.append(row)
    return rows


def measure(options: Options) -> list[Row]:
    rows = []
    for name in SCORED[-2:] if options.tiny else SCORED:
        rows += held_out(name, options)
    return rows


def error(rows: list[Row], cluster: str, model: str) -> float:
    return statistics.median(abs(row[model] / row["seconds"] - 1) for row in where(rows, cluster=cluster))


def best_baseline(rows: list[Row], cluster: str) -> str:
    return min((ONE_LINE, NO_GROWTH), key=lambda model: error(rows, cluster, model))


def lost_on(rows: list[Row]) -> list[str]:
    clusters = distinct(rows, "cluster")
    return [name for name in clusters if error(rows, name, best_baseline(rows, name)) < error(rows, name, OURS)]


def errors(rows: list[Row]) -> str:
    lines = []
    for cluster in distinct(rows, "cluster"):
        own = where(rows, cluster=cluster)
        cells = [percent(error(rows, cluster, model)) for model in (OURS, ONE_LINE, NO_GROWTH)]
        held = len(where(own, held=True)) / len(own)
        lines.append((cluster, len(own), *cells, percent(held)))
    notes = []
    if lost := lost_on(rows):
        notes.append(f"**A baseline does better on {listed(lost)}.**")
    header = ("median error", "points", OURS, ONE_LINE, NO_GROWTH, "our 90% interval held")
    return with_notes(table(header, lines), *notes)


def headline(rows: list[Row]) -> list[tuple[str, str, str]]:
    lost = lost_on(rows)
    won = [cluster for cluster in distinct(rows, "cluster") if cluster not in lost]
    lines = []
    for clusters, remark in ((won, ""), (lost, ", **where we lose**")):
        if not clusters:
            continue
        ours = sorted(error(rows, name, OURS) for name in clusters)
        theirs = sorted(error(rows, name, best_baseline(rows, name)) for name in clusters)
        baselines = sorted({best_baseline(rows, name) for name in clusters})
        lines.append(
            (
                f"median error of an allreduce at up to {REACH}x more ranks, on {listed(clusters)}{remark}",
                span(percent(ours[0]), percent(ours[-1])),
                f"{', or '.join(baselines)}: {span(percent(theirs[0]), percent(theirs[-1]))}",
            )
        )
    return lines


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[errors], headline=headline, label="extrapolated")

if __name__ == "__main__":
    SCRIPT.main()
