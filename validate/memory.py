"""The peak memory of a whole `solve` command at ten times the samples, above that of a run on a tiny set."""

import json

from growth import JOBS, sources
from support.command import spawn
from support.markdown import megabytes, table, times
from support.script import Options, Row, Script

ENTRY_BYTES = {"dense": 8, "sparse": 12}  # a value, and its index


def traced(source: str, job: dict, options: Options) -> dict:
    """The trace holds the peak. A child starts with its parent's, so this process must hold no data."""
    path = options.scratch / "trace.json"
    flags = []
    for name, value in job.items():
        flags += ["-s" if name == "s" else f"--{name}", value]
    spawn("solve", source, *flags, "--iters", 3, "--trace", path)
    return json.loads(path.read_text())


def peak(trace: dict) -> int:
    return trace["ranks"][0]["peak_memory_bytes"]


def measure(options: Options) -> list[Row]:
    jobs = list(JOBS.items())
    sets = list(sources(options).items())
    if options.tiny:
        jobs = jobs[:1]
        sets = sets[:1]
    rows = []
    for title, job in jobs:
        # Compiling takes memory too, so the first of two runs may not be the idle one.
        idle = min(peak(traced("synthetic:uniform:100,28", job, options)) for _ in range(2))
        for name, (smaller, larger) in sets:
            row = {"job": title, "data": name, "idle_bytes": idle}
            row["smaller_bytes"] = min(peak(traced(smaller, job, options)) for _ in range(2))
            trace = traced(larger, job, options)
            row["larger_bytes"] = peak(trace)
            row["matrix_bytes"] = ENTRY_BYTES[name] * trace["plan"]["shape"]["nonzeros"]
            rows.append(row)
    return rows


def peaks(rows: list[Row]) -> str:
    lines = []
    for row in rows:
        smaller = max(row["smaller_bytes"] - row["idle_bytes"], 1)
        larger = row["larger_bytes"] - row["idle_bytes"]
        cells = megabytes(larger), times(larger / smaller), times(larger / row["matrix_bytes"])
        lines.append((row["job"], row["data"], *cells))
    return table(("memory", "data", "on the larger set", "over the smaller set's", "over the matrix"), lines)


SCRIPT = Script(file=__file__, about=__doc__, measure=measure, tables=[peaks])

if __name__ == "__main__":
    SCRIPT.main()
