"""Reading LIBSVM text on one rank: beside scikit-learn's loader, and at ten times the size."""

import functools
import multiprocessing
import resource
import statistics
from pathlib import Path

from support.contenders import SCIKIT_LEARN
from support.markdown import duration, megabytes, table, times, where, with_notes
from support.script import Options, Row, Script, outside
from support.sets import read_file
from support.timing import in_turns, median_ratio, seconds_of

SETS = ("a9a", "abalone_scale", "cocoa_small_train.dat")


def repeated(name: str, size: int, folder: Path) -> str:
    content = outside("libsvm", name).read_bytes()
    path = folder / f"{name}-{size}"
    with path.open("wb") as stream:
        for _ in range(max(1, round(size / len(content)))):
            stream.write(content)
    return str(path)


def peak_bytes() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def memory_of_reading(path: str) -> int:
    """For a new process: its peak above that of having read a small file."""
    read_file(str(outside("libsvm", "heart_scale")))
    before = peak_bytes()
    read_file(path)
    return peak_bytes() - before


def tenfold(size: int, repeats: int, folder: Path) -> Row:
    paths = {"smaller": repeated(SETS[-1], size, folder), "larger": repeated(SETS[-1], 10 * size, folder)}
    row = {"study": "tenfold", "data": SETS[-1], "bytes": 10 * size}
    # A child starts with its parent's peak, so this comes before anything is read here.
    for name, path in paths.items():
        with multiprocessing.get_context("spawn").Pool(1) as child:
            row[f"{name}_peak_bytes"] = child.apply(memory_of_reading, [path])
    read_file(paths["smaller"])
    timers = {name: functools.partial(seconds_of, read_file, path) for name, path in paths.items()}
    return row | in_turns(timers, repeats, warm_up=False)


def race(name: str, size: int, repeats: int, folder: Path) -> Row:
    path = repeated(name, size, folder)
    row = {"study": "race", "data": name, "bytes": size}
    timers = {"ours": functools.partial(seconds_of, read_file, path)}
    if SCIKIT_LEARN.installed:
        from sklearn.datasets import load_svmlight_file

        timers["theirs"] = functools.partial(seconds_of, load_svmlight_file, path)
    else:
        row["absent"] = True
    return row | in_turns(timers, repeats, warm_up=False)


def measure(options: Options) -> list[Row]:
    size = 10**5 if options.tiny else 2 * 10**7
    repeats = 1 if options.tiny else 3
    rows = [tenfold(2 * size, repeats, options.scratch)]
    return rows + [race(name, size, repeats, options.scratch) for name in SETS]


def speeds(rows: list[Row]) -> str:
    lines = []
    for row in where(rows, study="race"):
        ratio = "absent" if row.get("absent") else times(median_ratio(row["theirs"], row["ours"]))
        lines.append((row["data"], megabytes(row["bytes"]), duration(statistics.median(row["ours"])), ratio))
    (growth,) = where(rows, study="tenfold")
    time = times(median_ratio(growth["larger"], growth["smaller"]))
    memory = times(growth["larger_peak_bytes"] / max(growth["smaller_peak_bytes"], 1))
    note = f"Reading {megabytes(growth['bytes'])} takes {time} the time and {memory} the memory of a tenth of that."
    return with_notes(table(("file", "size", "ours", "scikit-learn's time over ours"), lines), note)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[speeds], timed=True)

if __name__ == "__main__":
    SCRIPT.main()
