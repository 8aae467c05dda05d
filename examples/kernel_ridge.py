"""s-step kernel ridge regression, which alphabeta does not ship: described, traced and tested with its public API.

Block coordinate descent on (K + λmI)a = y, for the kernel K = (XXᵀ + 1)², with the features split over the ranks.
Run it with: mpiexec -n 2 python kernel_ridge.py
"""

import numpy as np
from mpi4py import MPI

import alphabeta
from alphabeta.strategies import Case, assert_equivalent
from alphabeta.symbols import P, b, m, n, s

# (a) A round forms s·b rows of XXᵀ from the rank's features, sums them, applies the kernel and takes s steps.
KERNEL_RIDGE = alphabeta.Description(
    "kernel ridge",
    flops=2 * s * b * m * n / P + 4 * s * b * m + s * b**3 / 3,
    collectives=[("allreduce", s * b * m)],
)


def blocks(case):
    random = np.random.default_rng(case.seed)
    return [random.choice(len(case.y), case.block, replace=False) for _ in range(case.iterations)]


def classical(case):
    kernel, shift, a = (case.X @ case.X.T + 1) ** 2, case.lam * len(case.y), np.zeros(len(case.y))
    for block in blocks(case):
        system = kernel[np.ix_(block, block)] + shift * np.eye(case.block)
        a[block] += np.linalg.solve(system, case.y[block] - kernel[block] @ a - shift * a[block])
    return a


def s_step(case, comm):
    """Plain mpi4py code, but for `comm.matmul` and `comm.count`, which let the flops be checked too."""
    own = np.array_split(case.X, comm.size, axis=1)[comm.rank]
    drawn, shift, a = blocks(case), case.lam * len(case.y), np.zeros(len(case.y))
    for first in range(0, case.iterations, case.s):
        batch = drawn[first : first + case.s]
        products = comm.matmul(own[np.concatenate(batch)], own.T)
        comm.Allreduce(MPI.IN_PLACE, products)
        comm.count(2 * products.size)
        for block, rows in zip(batch, np.split((products + 1) ** 2, len(batch)), strict=True):
            system = rows[:, block] + shift * np.eye(case.block)
            a[block] += np.linalg.solve(system, case.y[block] - comm.matmul(rows, a) - shift * a[block])
            comm.count(len(block) ** 3 / 3)
    return a


def main():
    world = MPI.COMM_WORLD

    # (b) Run it through a Recorder, and hold what happened against the description.
    X = np.random.default_rng(0).standard_normal((200, 50))
    recorder = alphabeta.Recorder(world)
    s_step(Case(X, np.sin(X[:, 0]), lam=0.01, s=8, block=2, iterations=100, seed=0), recorder)
    recording = recorder.recording(shape=X.shape, s=8, block=2, iterations=100, name="kernel ridge")
    validation = alphabeta.validate(recording, method=KERNEL_RIDGE)
    assert validation.ok, validation

    # (c) On small, awkward problems the s-step form gives the classical iterates.
    assert_equivalent(classical, lambda case: s_step(case, alphabeta.Recorder(world)), tolerance=1e-8, examples=50)

    if world.rank == 0:
        target = {"shape": (200, 1_000_000), "machine": "archer2", "ranks": 4096, "iterations": 100_000}
        prediction = alphabeta.predict(method=KERNEL_RIDGE, s=[1, 4, 16, 64, 256], **target)
        simulated = alphabeta.replay(KERNEL_RIDGE, s=prediction.best.s, **target)
        recorded = alphabeta.replay(recording, machine="archer2")
        print(alphabeta.bounds(KERNEL_RIDGE), prediction, simulated, validation, recorded, sep="\n\n")


if __name__ == "__main__":
    main()
