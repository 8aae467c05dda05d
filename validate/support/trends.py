"""The cases in which fewer ranks foretell more, and the fit of the extrapolation's constants to them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from alphabeta.calibration.from_logs import fit_tables
from alphabeta.calibration.logs import read_log
from alphabeta.machine.curves import seconds_among
from alphabeta.machine.description import Curve
from alphabeta.machine.evidence import NINETY_PERCENT
from alphabeta.machine.files import Machine
from alphabeta.machine.trend import Constants, Trend
from support.logs import Series

LARGEST_BYTES = 2**20
MISSES = 0.1  # the share of the times that an interval may miss
_START = Constants(growth=0.5, fading=0.5, few=1.0, rough=1.0, missed=1.0, reach=0.5)  # owes nothing to any machine
_SEARCH = {"method": "Nelder-Mead", "options": {"xatol": 1e-3, "fatol": 1e-6}}


class Target(NamedTuple):
    """What was measured on one number of ranks."""

    ranks: int
    repeats: dict[int, np.ndarray]  # seconds, by bytes


class Case(NamedTuple):
    machine: Machine  # calibrated from the logs of some consecutive rank counts
    targets: list[Target]  # all those of more ranks

    @property
    def last(self) -> Curve:
        return self.machine.allreduce[-1]


def cases_of(series: Series) -> list[Case]:
    counts = list(series.allreduce)
    tables = {log: read_log(log)[0] for log in series.logs(counts)}
    targets = []
    for ranks in counts:
        seconds: dict[int, list[float]] = {}
        for table in (table for log in series.allreduce[ranks] for table in tables[log] if table.kind == "allreduce"):
            for size, microseconds in table.values.items():
                if 8 <= size <= LARGEST_BYTES:
                    seconds.setdefault(size, []).append(1e-6 * microseconds)
        targets.append(Target(ranks, {size: np.array(times) for size, times in seconds.items()}))
    cases = []
    for end in range(1, len(counts)):
        for start in range(end):
            given = [table for log in series.logs(counts[start:end]) for table in tables[log]]
            machine = fit_tables(given, series.ranks_per_node, "given").machine
            assert machine.allreduce[-1].ranks < counts[end], "the fit saw the logs that it is scored on"
            cases.append(Case(machine, targets[end:]))
    return cases


def fitted(machines: list[list[Case]]) -> Constants:
    """The growth by least absolute error, and then the width by the interval score. Each machine weighs the same."""
    machines = [[case for case in cases if case.last.ranks > case.machine.ranks_per_node] for cases in machines]
    weights, share, doublings, growth = _columns([_growth_points(cases) for cases in machines])

    def mean_error(values: np.ndarray) -> float:
        constants = _START._replace(growth=values[0], fading=values[1])
        return weights @ np.abs(np.log(constants.usual_growth(share, doublings) / growth))

    centre = minimize(mean_error, _START[:2], **_SEARCH).x.tolist()
    central = Constants(*centre, *_START[2:])
    weights, error, noise, *features = _columns([_error_points(cases, central) for cases in machines])

    def interval_score(values: np.ndarray) -> float:
        """It is least for the true quantile."""
        half_width = np.hypot(NINETY_PERCENT * noise, Constants(*centre, *values).error(*features))
        return weights @ (half_width + np.maximum(error - half_width, 0) / MISSES)

    return Constants(*centre, *np.abs(minimize(interval_score, _START[2:], **_SEARCH).x).tolist())


def _columns(machines: list[list[tuple]]) -> np.ndarray:
    """Of all points. The first is their weights."""
    arrays = [np.array(points) for points in machines]
    for points in arrays:
        points[:, 0] /= points[:, 0].sum() * len(arrays)
    return np.concatenate(arrays).T


def _growth_points(cases: list[Case]) -> list[tuple]:
    points = []
    for case in cases:
        latency = 1e-6 * min(case.last.microseconds)
        for target in case.targets:
            doublings = math.log2(target.ranks / case.last.ranks)
            for size, repeats in target.repeats.items():
                seconds = seconds_among(case.machine.allreduce, case.last, size)
                points += [(1 / len(repeats), latency / seconds, doublings, time / seconds) for time in repeats]
    return points


def _error_points(cases: list[Case], constants: Constants) -> list[tuple]:
    points = []
    for case in cases:
        trend = Trend(case.machine.allreduce, constants)
        for target in case.targets:
            doublings = math.log2(target.ranks / case.last.ranks)
            for size, repeats in target.repeats.items():
                features = (case.machine.noise, doublings, len(trend.curves), trend.roughness, trend.miss(size))
                errors = np.abs(np.log(trend.seconds(target.ranks, size) / repeats))
                points += [(1 / len(repeats), error, *features) for error in errors]
    return points
