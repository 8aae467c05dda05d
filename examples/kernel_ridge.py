"""Describes, records and tests a method that alphabeta does not have: s-step kernel ridge regression.

The method is block coordinate descent on (K + λmI)·weights = y, for m samples and the kernel K = (XXᵀ + 1)².
The features are split over the ranks. Run it with: mpiexec -n 2 python kernel_ridge.py
"""

import numpy as np
from mpi4py import MPI

import alphabeta
from alphabeta.strategies import Case, assert_equivalent
from alphabeta.symbols import P, b, m, n, s

# A round forms s·b rows of XXᵀ from the rank's features, sums them, applies the kernel and takes s steps.
KERNEL_RIDGE = alphabeta.Description(
    "kernel ridge",
    flops=2 * s * b * m * n / P + 4 * s * b * m + s * b**3 / 3,
    collectives=[("allreduce", s * b * m)],
)


def draw_blocks(case):
    """The samples that each iteration works on."""
    random = np.random.default_rng(case.seed)
    return [random.choice(len(case.y), case.block, replace=False) for _ in range(case.iterations)]


def classical(case):
    """The method on one process, one iteration at a time."""
    kernel = (case.X @ case.X.T + 1) ** 2
    ridge = case.lam * len(case.y)
    weights = np.zeros(len(case.y))
    for block in draw_blocks(case):
        system = kernel[np.ix_(block, block)] + ridge * np.eye(case.block)
        residual = case.y[block] - kernel[block] @ weights - ridge * weights[block]
        weights[block] += np.linalg.solve(system, residual)
    return weights


def s_step(case, comm):
    """The same with one allreduce for s iterations. A Recorder's `matmul` and `count` let the flops be checked."""
    shard = np.array_split(case.X, comm.size, axis=1)[comm.rank]
    blocks = draw_blocks(case)
    ridge = case.lam * len(case.y)
    weights = np.zeros(len(case.y))
    for first in range(0, case.iterations, case.s):
        round_blocks = blocks[first : first + case.s]
        products = comm.matmul(shard[np.concatenate(round_blocks)], shard.T)
        comm.Allreduce(MPI.IN_PLACE, products)
        kernel_rows = np.split((products + 1) ** 2, len(round_blocks))
        comm.count(2 * products.size)
        for block, rows in zip(round_blocks, kernel_rows, strict=True):
            system = rows[:, block] + ridge * np.eye(case.block)
            residual = case.y[block] - comm.matmul(rows, weights) - ridge * weights[block]
            weights[block] += np.linalg.solve(system, residual)
            comm.count(len(block) ** 3 / 3)
    return weights


def record(comm):
    """Runs the s-step form on random data, and returns what it did."""
    X = np.random.default_rng(0).standard_normal((200, 50))
    case = Case(X, np.sin(X[:, 0]), lam=0.01, s=8, block=2, iterations=100, seed=0)
    recorder = alphabeta.Recorder(comm)
    s_step(case, recorder)
    return recorder.recording(name="kernel ridge", shape=X.shape, s=8, block=2, iterations=100)


def show_prediction():
    """Prints the best s for a large job on a cluster, and a simulation of that job."""
    job = {"shape": (200, 1_000_000), "machine": "archer2", "ranks": 4096, "iterations": 100_000}
    prediction = alphabeta.predict(method=KERNEL_RIDGE, s=[1, 4, 16, 64, 256], **job)
    simulation = alphabeta.replay(KERNEL_RIDGE, s=prediction.best.s, **job)
    print(alphabeta.bounds(KERNEL_RIDGE), prediction, simulation, sep="\n\n", end="\n\n")


def main():
    comm = MPI.COMM_WORLD

    # The code must do what its description says.
    recording = record(comm)
    validation = alphabeta.validate(recording, method=KERNEL_RIDGE)
    assert validation.ok, validation

    # The s-step form must give the classical iterates, even on small and awkward problems.
    assert_equivalent(classical, lambda case: s_step(case, alphabeta.Recorder(comm)), tolerance=1e-8, examples=50)

    if comm.rank == 0:
        show_prediction()
        print(validation, alphabeta.replay(recording, machine="archer2"), sep="\n\n")


if __name__ == "__main__":
    main()
