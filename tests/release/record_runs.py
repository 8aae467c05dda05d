"""Stores the checkpoints, models and counts of the runs that have none yet. What is stored is never changed.

Run it with the release that first had those runs' methods:

    PYTHONPATH=RELEASE mpiexec -n 2 python tests/release/record_runs.py
"""

import json
import tempfile

import runs
from mpi4py import MPI


def record(comm, name):
    run = runs.RUNS[name]
    checkpoint = runs.CHECKPOINTS / f"{name}.npz"
    runs.solve(comm, name, run.pause, checkpoint=checkpoint)
    whole = runs.solve(comm, name, run.end, trace=True)
    assert whole.gap > 1e5 * runs.UNREACHED, f"{name} ends so near its optimum that rounding could stop it"
    with tempfile.TemporaryDirectory() as folder:
        return {"model": runs.model_of(whole), "trace": runs.counts_of(whole, folder)}


def main():
    world = MPI.COMM_WORLD
    results = json.loads(runs.RESULTS.read_text()) if runs.RESULTS.exists() else {}
    runs.CHECKPOINTS.mkdir(exist_ok=True)
    for name, run in runs.RUNS.items():
        comm = world.Split(int(world.rank >= run.ranks))
        if name not in results and world.rank < run.ranks:
            results[name] = record(comm, name)
    if world.rank == 0:
        lines = [f'"{name}":{json.dumps(result, separators=(",", ":"))}' for name, result in results.items()]
        runs.RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
