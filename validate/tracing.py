"""What a trace costs a run of dcd, whose iterations are among the shortest."""

from support.markdown import table
from support.ranks import Ranks
from support.script import Options, Row, Script
from support.sets import read_set
from support.timing import in_turns, median_ratio


def compare(ranks: Ranks, s: int, options: Options) -> Row:
    job = {"method": "dcd", "s": s, "iterations": 64 if options.tiny else 32_768, "tol": 0}
    timers = {
        "plain": lambda: ranks.solve(**job)["seconds"],
        "traced": lambda: ranks.solve(**job, trace=True)["seconds"],
    }
    found = in_turns(timers, 1 if options.tiny else 31)
    return {"ranks": ranks.count, "s": s, "cost": median_ratio(found["traced"], found["plain"]) - 1}


def measure(options: Options) -> list[Row]:
    data = read_set("cocoa_small_train.dat", options)
    rows = []
    for count, values in {1: [1], 2: [1, 16]}.items():
        with Ranks(count=count) as ranks:
            ranks.hand_out(data)
            rows += [compare(ranks, s, options) for s in values]
    return rows


def costs(rows: list[Row]) -> str:
    return table(("ranks", "s", "cost of tracing"), [(row["ranks"], row["s"], f"{row['cost']:+.1%}") for row in rows])


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[costs], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
