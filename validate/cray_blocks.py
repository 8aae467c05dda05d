"""Predictions for the edison preset against Devarakonda's published sweeps of s with blocks of several sizes.

Nothing is fitted to these runs. His code stored the data dense, so the shapes are given as dense. The constant
baseline is the s that loses least on these very sweeps, which no user could know beforehand.
"""

import csv
import functools
import statistics
from typing import NamedTuple

from support.command import one_alpha_beta_gamma
from support.markdown import distinct, grouped, percent, span, table, where, with_notes
from support.script import Options, Row, Script, outside

import alphabeta

OURS = "alphabeta"
TEXTBOOK = "one α, β and γ"
ITERATIONS = 40_000
MUCH = 0.15  # of the time, lost


class Case(NamedTuple):
    method: str
    data: str
    samples: int
    features: int
    block: int
    ranks: int


def read_sweeps() -> dict[tuple[Case, str], dict[int, float]]:
    """The seconds at each s, by case and by the Slurm job that ran it."""
    sweeps = {}
    with outside("timings", "cray-blocks.csv").open(newline="") as stream:
        for line in csv.DictReader(stream):
            case = Case(line["method"], line["data"], *(int(line[name]) for name in Case._fields[2:]))
            sweeps.setdefault((case, line["job"]), {})[int(line["s"])] = float(line["seconds"])
    return sweeps


@functools.cache
def predicted_s(model: str, case: Case, lengths: tuple[int, ...]) -> int:
    """In the layout in which no row travels, as his code had it."""
    prediction = alphabeta.predict(
        shape=(case.samples, case.features),
        machine="edison" if model == OURS else one_alpha_beta_gamma("edison"),
        method=case.method,
        block=case.block,
        layout="samples" if case.method == "bcd" else "features",
        ranks=case.ranks,
        iterations=ITERATIONS,
        s=list(lengths),
    )
    return prediction.best.s


def lost(seconds: dict[int, float], s: int) -> float:
    return seconds[s] / min(seconds.values()) - 1


def best_constant(sweeps: list[dict[int, float]]) -> int:
    """Of those that every sweep has."""
    shared = sorted(set.intersection(*map(set, sweeps)))
    return min(shared, key=lambda s: sum(lost(seconds, s) for seconds in sweeps))


def measure(options: Options) -> list[Row]:
    sweeps = read_sweeps()
    constant = best_constant(list(sweeps.values()))
    rows = []
    for (case, job), seconds in list(sweeps.items())[:: 12 if options.tiny else 1]:
        answers = {model: predicted_s(model, case, tuple(seconds)) for model in (OURS, TEXTBOOK)}
        answers[f"always s = {constant}"] = constant
        for model, s in answers.items():
            row = {"method": case.method, "data": case.data, "block": case.block, "ranks": case.ranks, "job": job}
            row |= {"model": model, "s": s, "best_s": min(seconds, key=seconds.get), "lost": lost(seconds, s)}
            rows.append(row)
    return rows


def mean_lost(rows: list[Row], model: str) -> float:
    return statistics.mean(row["lost"] for row in where(rows, model=model))


def strongest_baseline(rows: list[Row]) -> str:
    return min((model for model in distinct(rows, "model") if model != OURS), key=lambda model: mean_lost(rows, model))


def summary(rows: list[Row]) -> str:
    lines = []
    for model in distinct(rows, "model"):
        losses = [row["lost"] for row in where(rows, model=model)]
        spread = map(percent, (statistics.mean(losses), statistics.median(losses), max(losses)))
        lines.append((model, *spread, f"{sum(loss > MUCH for loss in losses)} of {len(losses)}"))
    ranks = span(*(f"{pick(distinct(rows, 'ranks')):,}" for pick in (min, max)))
    best = span(*(str(pick(distinct(rows, "best_s"))) for pick in (min, max)))
    notes = [f"The sweeps are on {ranks} ranks, and their best s runs from {best}."]
    baseline = strongest_baseline(rows)
    if mean_lost(rows, baseline) < mean_lost(rows, OURS):
        notes.append(f'**The baseline "{baseline}" loses less time than our prediction does.**')
    return with_notes(table(("", "mean time lost", "median", "worst", f"over {MUCH:.0%}"), lines), *notes)


def by_block(rows: list[Row]) -> str:
    models = distinct(rows, "model")
    lines = []
    for (method, data, block), own in sorted(grouped(rows, "method", "data", "block").items()):
        losses = [percent(mean_lost(own, model)) for model in models]
        lines.append((f"`{method}` on {data}", block, len(where(own, model=OURS)), *losses))
    return table(("mean time lost", "block", "sweeps", *models), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[summary, by_block], label="assumed machine")

if __name__ == "__main__":
    SCRIPT.main()
