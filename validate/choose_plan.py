"""How much time is lost with the chosen plan, and how near each method's predicted total time is to the measured one.

Each job is swept without --method on 2 ranks: the best plan of every method runs to a gap of 1e-6, on seeds that no
pilot used. The baseline always takes one method for a problem: the one that did best on these very jobs.
"""

import argparse
import math
import statistics
import sys

from support.command import DELAYED, NETWORKS, SHARED_MEMORY, TCP, calibrated
from support.markdown import distinct, duration, grouped, percent, table, where, with_notes
from support.ranks import Ranks
from support.script import Options, Row, Script
from support.sets import read_samples, source_of, usual_lam

SETS = ("a9a", "old abalone", "digits", "cocoa_small_train.dat", "scaled news20", "wide dense")
PROBLEMS = ("ridge", "lasso", "elastic-net", "group-lasso", "svm", "svm-l2", "logistic")
ALL_NETWORKS = (*NETWORKS, DELAYED)
GROUP = 4  # features


def jobs_on(network: str) -> list[tuple[str, str]]:
    """Every pair of a set and a problem runs on one network, and every network gets every set and every problem."""
    place = ALL_NETWORKS.index(network)
    pairs = [(row, column) for row in range(len(SETS)) for column in range(len(PROBLEMS))]
    return [(SETS[row], PROBLEMS[column]) for row, column in pairs if (row + column) % len(ALL_NETWORKS) == place]


def job_words(name: str, problem: str, options: Options) -> list[object]:
    """λ is a hundredth of the one that zeroes everything for the sparse problems, and else has C = 1."""
    source = source_of(name, options)
    is_sparse = problem in ("lasso", "elastic-net", "group-lasso")
    lam = usual_lam(read_samples(source), "lasso" if is_sparse else problem)
    words = [source, "--problem", problem, "--lam", lam]
    if problem == "group-lasso":
        words += ["--groups", GROUP]
    return words


def measure(options: Options) -> list[Row]:
    rows = []
    for network in (SHARED_MEMORY, TCP) if options.tiny else options.networks:
        machine = calibrated(options, network)
        jobs = jobs_on(network)[:2] if options.tiny else jobs_on(network)
        with Ranks(network) as ranks:
            for name, problem in jobs:
                # The delayed nodes all see the same two cores.
                words = [*job_words(name, problem, options), "--machine", machine, "--threads", 1]
                sweep = ranks.command("sweep", *words, *(["--repeats", 1] if options.tiny else []))
                job = {"network": network, "data": name, "problem": problem}
                print(f"{network}, {name}, {problem}: {percent(sweep['regret'])} lost", file=sys.stderr)
                for plan in sweep["plans"]:
                    del plan["repeats"]
                    rows.append(job | {"chosen": plan["method"] == sweep["predicted_best"]} | plan)
    return rows


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--networks", nargs="+", choices=ALL_NETWORKS, default=ALL_NETWORKS, metavar="NETWORK")


# The choice.


def by_job(rows: list[Row]) -> list[list[Row]]:
    return list(grouped(rows, "network", "data", "problem").values())


def lost(job: list[Row], method: str | None = None) -> float:
    """With this method, or else the chosen one. One that was stopped counts with the time that it had taken."""
    finished = [row["measured"] for row in job if row["converged"]] or [row["measured"] for row in job]
    taken = where(job, method=method) if method else where(job, chosen=True)
    if not taken:
        return math.inf
    return max(taken[0]["measured"] / min(finished) - 1, 0.0)


def fixed_rule(rows: list[Row]) -> dict[str, str]:
    """For each problem, the method with the least geometric mean of its time over the best."""
    rule = {}
    for (problem,), own in grouped(rows, "problem").items():
        jobs = by_job(own)
        costs = {method: sum(math.log1p(lost(job, method)) for job in jobs) for method in distinct(own, "method")}
        rule[problem] = min(costs, key=costs.get)
    return rule


def losses(rows: list[Row], rule: dict[str, str] | None = None) -> list[float]:
    return [lost(job, rule and rule[job[0]["problem"]]) for job in by_job(rows)]


def loss_text(values: list[float]) -> str:
    return f"median {percent(statistics.median(values))}, worst {percent(max(values))}"


def choice(rows: list[Row]) -> str:
    rule = fixed_rule(rows)
    lines = []
    for network in (*distinct(rows, "network"), "all"):
        own = rows if network == "all" else where(rows, network=network)
        lines.append((network, len(by_job(own)), loss_text(losses(own)), loss_text(losses(own, rule))))
    rule_text = ", ".join(f"`{method}` for {problem}" for problem, method in rule.items())
    worst = max(by_job(rows), key=lost)
    (chosen,) = where(worst, chosen=True)
    fastest = min(worst, key=lambda row: (not row["converged"], row["measured"]))
    worst_text = (
        f"The worst choice was `{chosen['method']}` for {chosen['problem']} on {chosen['data']} ({chosen['network']}), "
        f"which took {duration(chosen['measured'])} against {duration(fastest['measured'])} for `{fastest['method']}`."
    )
    header = ("network", "jobs", "time lost with the chosen plan", "with the best fixed rule")
    return with_notes(table(header, lines), f"That rule is {rule_text}.", worst_text)


# The times.


def is_near(predicted: float, measured: float) -> bool:
    return 0.5 <= predicted / measured <= 2


def is_judged(row: Row) -> bool:
    """A run that was stopped counts, as a miss, only if it had already taken twice its predicted time."""
    return not row["dropped"] and (row["converged"] or row["measured"] > 2 * row["predicted"])


def shares(rows: list[Row], everything: list[Row]) -> tuple[float, float, float]:
    """Within 2x, inside the interval, and within 2x of the median time of that method on the other jobs."""
    near = [row["converged"] and is_near(row["predicted"], row["measured"]) for row in rows]
    inside = [row["converged"] and row["low"] <= row["measured"] <= row["high"] for row in rows]
    usual = []
    for row in rows:
        others = [other["measured"] for other in where(everything, method=row["method"]) if other is not row]
        usual.append(bool(others) and is_near(statistics.median(others), row["measured"]))
    return statistics.fmean(near), statistics.fmean(inside), statistics.fmean(usual)


def accuracy(rows: list[Row]) -> str:
    judged = [row for row in rows if is_judged(row)]
    groups = {f"`{method}`": own for (method,), own in grouped(judged, "method").items()}
    groups |= {"the chosen plans": where(judged, chosen=True), "all": judged}
    lines = []
    for name, own in groups.items():
        near, inside, usual = shares(own, judged)
        width = statistics.median(row["high"] / row["low"] for row in own)
        lines.append((name, len(own), percent(near), percent(usual), percent(inside), f"{width:.1f}"))
    header = ("plans", "count", "within 2x", "the method's usual time: within 2x", "inside the interval", "its ratio")
    dropped = where(rows, dropped=True)
    unfinished = len(rows) - len(dropped) - len(judged)
    notes = [
        f"{unfinished} more plans were stopped at the sweep's time limit before their predictions could be judged."
    ]
    notes.append(f"{len(dropped)} methods were dropped after their pilots, and so had no time to score.")
    return with_notes(table(header, lines), *notes)


def headline(rows: list[Row]) -> list[tuple[str, str, str]]:
    judged = [row for row in rows if is_judged(row)]
    near, _, usual = shares(judged, judged)
    rule = loss_text(losses(rows, fixed_rule(rows)))
    return [
        (
            f"time lost with the chosen method, in {len(by_job(rows))} jobs on 2 ranks",
            loss_text(losses(rows)),
            f"the best fixed method for each problem: {rule}",
        ),
        (
            f"whole runs within 2x of their predicted time, of {len(judged)} plans there",
            percent(near),
            f"each method's usual time: {percent(usual)}",
        ),
    ]


SCRIPT = Script(
    file=__file__,
    about=__doc__,
    measure=measure,
    tables=[choice, accuracy],
    headline=headline,
    timed=True,
    add_options=add_options,
)

if __name__ == "__main__":
    SCRIPT.main()
