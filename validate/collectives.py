"""The collectives that a lasso needs for a gap of 1e-4, at a hundredth of the largest λ: `working-set` and `prox-bcd`.

They are counted as they happen, in the iterations, the stopping tests and the solver's set-up.
"""

from support.markdown import distinct, grouped, table, where
from support.ranks import Ranks
from support.script import Options, Row, Script
from support.sets import read_set, usual_lam

SETS = ("news20", "cocoa_small_train.dat")
TOL = 1e-4
MOST_RANKS = 5
S = 128


def measure(options: Options) -> list[Row]:
    sets = {name: read_set(name, options) for name in SETS}
    rows = []
    for count in range(1, (2 if options.tiny else MOST_RANKS) + 1):
        jobs = {"`working-set`": {"method": "working-set", "threads": 1}}
        if count == 2:  # its iterates are the same on any ranks, and it takes minutes
            jobs[f"`prox-bcd`, s = {S}"] = {"method": "prox-bcd", "s": S}
        with Ranks(count=count) as ranks:
            for name, data in sets.items():
                ranks.hand_out(data)
                for title, job in jobs.items():
                    found = ranks.count_collectives(problem="lasso", lam=usual_lam(data, "lasso"), tol=TOL, **job)
                    rows.append({"data": name, "job": title, "ranks": count} | found)
    return rows


def cell(rows: list[Row]) -> str:
    if not rows:
        return ""
    row = rows[0]
    text = f"{row['collectives']:,} ({row['iterations']:,})"
    return text if row["gap"] <= TOL else f"> {text}"


def counts(rows: list[Row]) -> str:
    ranks = distinct(rows, "ranks")
    lines = []
    for (name, job), runs in sorted(grouped(rows, "data", "job").items()):
        cells = [cell(where(runs, ranks=count)) for count in ranks]
        words = max(row["words"] for row in runs)
        lines.append((name, job, *cells, f"{words:,}"))
    return table(("data", "collectives (iterations)", *(f"P = {count}" for count in ranks), "most words"), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[counts])

if __name__ == "__main__":
    SCRIPT.main()
