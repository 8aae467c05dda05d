"""Predictions for the edison preset against the times that Devarakonda published with his C++ CA-BCD.

Nothing is fitted to these runs. His code stored the data dense, so the shapes are given as dense.
"""

import csv
import statistics

from support.command import one_alpha_beta_gamma
from support.markdown import distinct, percent, span, table, where, with_notes
from support.script import Options, Row, Script, outside

import alphabeta

OURS = "alphabeta"
TEXTBOOK = "one α, β and γ"
CONSTANT = "always s = 32"
JOB = {"method": "bcd", "iterations": 40_000, "layout": "samples"}


def read_sweeps() -> dict[tuple[str, int, int, int], dict[int, float]]:
    """The seconds at each s, by data, samples, features and ranks."""
    sweeps = {}
    with outside("timings", "cabcd-cray.csv").open(newline="") as stream:
        for line in csv.DictReader(stream):
            key = line["data"], int(line["samples"]), int(line["features"]), int(line["ranks"])
            sweeps.setdefault(key, {})[int(line["s"])] = float(line["seconds"])
    return sweeps


def measure(_: Options) -> list[Row]:
    sweeps = read_sweeps()
    machines = {OURS: "edison", TEXTBOOK: one_alpha_beta_gamma("edison")}
    rows = []
    for (data, samples, features, ranks), seconds in sweeps.items():
        answers = {}
        for model, machine in machines.items():
            best = alphabeta.predict(
                shape=(samples, features), machine=machine, ranks=ranks, s=list(seconds), **JOB
            ).best
            answers[model] = best.s, best.speedup
        others = [other[1] / min(other.values()) for other in sweeps.values() if other is not seconds]
        answers[CONSTANT] = 32, statistics.median(others)

        for model, (s, speedup) in answers.items():
            row = {"data": data, "ranks": ranks, "model": model, "s": s, "best_s": min(seconds, key=seconds.get)}
            row["lost"] = seconds[s] / min(seconds.values()) - 1
            row["speedup_error"] = abs(speedup / (seconds[1] / seconds[s]) - 1)
            rows.append(row)
    return rows


def mean_lost(rows: list[Row], model: str) -> float:
    return statistics.mean(row["lost"] for row in where(rows, model=model))


def summary(rows: list[Row]) -> str:
    lines = []
    for model in distinct(rows, "model"):
        error = statistics.median(row["speedup_error"] for row in where(rows, model=model))
        lines.append((model, percent(mean_lost(rows, model)), percent(error)))
    ranks = sorted(distinct(rows, "ranks"))
    notes = [f"There are {len(where(rows, model=OURS))} sweeps, on {span(f'{ranks[0]:,}', f'{ranks[-1]:,}')} ranks."]
    if mean_lost(rows, CONSTANT) < mean_lost(rows, OURS):
        notes.append("**A constant s loses less time than our prediction does.**")
    return with_notes(table(("", "mean time lost", "median error of the speed-up"), lines), *notes)


def headline(rows: list[Row]) -> list[tuple[str, str, str]]:
    baseline = min((TEXTBOOK, CONSTANT), key=lambda model: mean_lost(rows, model))
    question = f"mean time lost in {len(where(rows, model=OURS))} published sweeps of s on a Cray"
    if mean_lost(rows, baseline) < mean_lost(rows, OURS):
        question += ", **where we lose**"
    return [(question, percent(mean_lost(rows, OURS)), f"{baseline}: {percent(mean_lost(rows, baseline))}")]


SCRIPT = Script(
    file=__file__, about=__doc__, measure=measure, tables=[summary], headline=headline, label="assumed machine"
)

if __name__ == "__main__":
    SCRIPT.main()
