"""How the time of a replay grows with the ranks, and the whole command beside SimGrid."""

import functools
import math
import shutil
import statistics

import simgrid
from support.command import spawn
from support.markdown import duration, table, times, where, with_notes
from support.script import Options, Row, Script
from support.timing import in_turns, median_ratio, seconds_of

import alphabeta

ROUNDS = 8


def growth_rows(options: Options, repeats: int) -> list[Row]:
    trace = alphabeta.Trace.load(simgrid.record(options.scratch, ROUNDS, ranks=2))
    machine = alphabeta.Machine.load("archer2")
    timers = {}
    for ranks in (4, 16) if options.tiny else (256, 1024, 4096, 16384):
        timers[ranks] = functools.partial(seconds_of, alphabeta.replay, trace, machine=machine, ranks=ranks)
    found = in_turns(timers, repeats, warm_up=False)
    return [{"study": "growth", "ranks": ranks, "seconds": statistics.median(found[ranks])} for ranks in found]


def simgrid_row(options: Options, repeats: int) -> Row:
    row = {"study": "simgrid", "ranks": 4 if options.tiny else 256, "rounds": 4 if options.tiny else 100}
    if not shutil.which("smpirun"):
        return row | {"absent": True}
    trace = simgrid.record(options.scratch, row["rounds"], ranks=2)
    timers = {
        "simgrid": functools.partial(seconds_of, simgrid.simulate, simgrid.export(trace, row["ranks"])),
        "ours": functools.partial(seconds_of, spawn, "replay", trace, "-n", row["ranks"], *simgrid.MACHINE),
    }
    return row | in_turns(timers, repeats, warm_up=False)


def measure(options: Options) -> list[Row]:
    repeats = 1 if options.tiny else 3
    return [*growth_rows(options, repeats), simgrid_row(options, repeats)]


def durations(rows: list[Row]) -> str:
    growth = where(rows, study="growth")
    each = [row["seconds"] / (row["ranks"] * math.log2(row["ranks"])) for row in growth]
    lines = [
        (f"{ROUNDS} rounds take", *(duration(row["seconds"]) for row in growth)),
        ("over P log P, relative", *(f"{seconds / each[0]:.2f}" for seconds in each)),
    ]
    (race,) = where(rows, study="simgrid")
    if race.get("absent"):
        note = "SimGrid is absent."
    else:
        ours = duration(statistics.median(race["ours"]))
        ratio = times(median_ratio(race["simgrid"], race["ours"]))
        size = f"{race['rounds']} rounds on {race['ranks']:,} ranks"
        note = f"For {size} the command takes {ours}, and SimGrid {ratio} as long."
    return with_notes(table(("ranks", *(f"{row['ranks']:,}" for row in growth)), lines), note)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[durations], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
