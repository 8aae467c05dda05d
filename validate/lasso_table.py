"""Predictions for the edison preset against the 12 runs in Table V of Devarakonda, Fountoulakis, Demmel and
Mahoney, "Avoiding Synchronization in First-Order Methods for Sparse Convex Optimization".

The product predicts its own solver, and the table timed another program. So there are two scores: with
nothing fitted, and with two numbers for that program's own work in an iteration: a fixed cost, and a cost for
each value in a rank's shard, since it draws columns from data that it stores by rows. Those are fitted on
three data sets and scored on the fourth, in turn.
"""

import itertools
import statistics
from typing import NamedTuple

import numpy as np
from common import parser, verdict

from alphabeta.machine.files import Machine, load_machine
from alphabeta.machine.network import textbook
from alphabeta.prediction.search import predict
from alphabeta.report.text import table
from alphabeta.spec.families import checked, make_plan
from alphabeta.spec.job import Job, parse_shape

# Shape, then for each run: ranks, seconds of accCD, seconds of SA-accCD, and its s.
TABLE_V = {
    "news20": ("15935,62061,0.0013", [(192, 62.9, 36.7, 32), (384, 51.6, 20.8, 32), (768, 43.5, 15.7, 16)]),
    "url": (
        "2396130,3231961,3.6e-5",
        [(3072, 172.7, 110.3, 256), (6144, 162.1, 69.2, 256), (12288, 108.5, 40.6, 128)],
    ),
    "covtype": ("581012,54,0.22", [(768, 1.5, 0.328, 16), (1536, 0.9, 0.234, 32), (3072, 1.07, 0.210, 32)]),
    "epsilon": ("400000,2000,1", [(3072, 6.3, 3.58, 32), (6144, 3.7, 2.0, 32), (12288, 2.97, 1.08, 64)]),
}
VALUES = 2 ** np.arange(11)
SCANS, OVERHEADS = 1e-9 * 2 ** np.arange(-8, 4, 0.25), 1e-6 * 2 ** np.arange(-1, 7, 0.25)


class Case(NamedTuple):
    data: str
    ranks: int
    s: int
    speedup: float
    stored: float  # values on a rank
    seconds: np.ndarray  # predicted for an iteration, at each s

    def answer(self, scan: float = 0.0, overhead: float = 0.0) -> tuple[int, float]:
        seconds = self.seconds + scan * self.stored + overhead
        return int(VALUES[seconds.argmin()]), seconds[0] / seconds.min()


def cases(machine: Machine) -> list[Case]:
    job, found = checked(Job(method="acc-bcd", layout="samples", iterations=2**17)), []
    for data, (shape, runs) in TABLE_V.items():
        for ranks, classical, unrolled, s in runs:
            candidates = predict(make_plan(job, parse_shape(shape), ranks), machine, None, VALUES.tolist()).candidates
            seconds = np.array([one.seconds for one in candidates]) / job.iterations
            found.append(Case(data, ranks, s, classical / unrolled, parse_shape(shape).nonzeros / ranks, seconds))
    return found


def fitted(training: list[Case]) -> tuple[float, float]:
    def misfit(numbers: tuple[float, float]) -> float:
        return sum(np.sum(np.log(np.divide(case.answer(*numbers), (case.s, case.speedup))) ** 2) for case in training)

    return min(itertools.product(SCANS, OVERHEADS), key=misfit)


def main() -> None:
    parser(__doc__, needs_data=False).parse_args()
    edison = load_machine("edison")
    runs = cases(edison)
    others = {data: [case for case in runs if case.data != data] for data in TABLE_V}
    numbers = {data: fitted(training) for data, training in others.items()}
    answers = {
        "alphabeta, fitted on the other sets": [case.answer(*numbers[case.data]) for case in runs],
        "alphabeta, nothing fitted": [case.answer() for case in runs],
        "one α, β, γ": [case.answer() for case in cases(textbook(edison))],
        "always 32; the other sets' speed-up": [
            (32, statistics.median(one.speedup for one in others[case.data])) for case in runs
        ],
    }
    rows = [
        (case.data, case.ranks, *(f"{s} / {speedup:.1f}" for s, speedup in ((case.s, case.speedup), first, second)))
        for case, first, second in zip(runs, *list(answers.values())[:2], strict=True)
    ]
    print(table(("s / speed-up", "ranks", "paper", "fitted", "nothing fitted"), rows, left=[0]))
    print(
        "\nleft out: "
        + "; ".join(
            f"{data}: {1e9 * scan:.2g} ns a value and {1e6 * fixed:.3g} us" for data, (scan, fixed) in numbers.items()
        )
    )
    rows = []
    for model, found in answers.items():
        close = sum(0.5 <= s / case.s <= 2 for case, (s, _) in zip(runs, found, strict=True))
        error = statistics.median(
            abs(speedup / case.speedup - 1) for case, (_, speedup) in zip(runs, found, strict=True)
        )
        rows.append((model, f"{close} of 12", verdict(close >= 10), f"{error:.0%}", verdict(error < 0.35)))
    print("\n" + table(("", "s within 2x", "10", "median error of the speed-up", "35%"), rows, left=[0]))


if __name__ == "__main__":
    main()
