"""A machine file from benchmark logs, with the errors of its fit and warnings about its inputs."""

import statistics
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from alphabeta.calibration.links import fit_ranges, links_from_curves
from alphabeta.calibration.logs import Table, read_log
from alphabeta.errors import InputError, require
from alphabeta.machine import curves
from alphabeta.machine.compute import borrowed_kernels
from alphabeta.machine.description import WORD_BYTES, Curve, Range
from alphabeta.machine.files import Machine, load_machine
from alphabeta.machine.network import message_seconds

_SIZES = range(WORD_BYTES, (1 << 22) + 1)  # smaller allreduces can be no-ops; no round's buffer is usefully larger
_FASTEST_NETWORK = 0.6  # microseconds; a quicker message never left its node
_OUTLIER = 1.5
_USUAL_NOISE = 0.1


class Fit(NamedTuple):
    machine: Machine
    errors: list[dict[str, object]]  # what was fitted, its median error, and a naive baseline's
    warnings: list[str]


def calibrate_from_logs(
    specs: list[str], ranks_per_node: int | None, name: str, kernels_from: str = "reference"
) -> Fit:
    if not ranks_per_node or ranks_per_node < 1:
        raise InputError("--log needs --ranks-per-node: the benchmarks do not record it.")
    lender = load_machine(kernels_from)
    require(lender.kernels, f"{kernels_from} has no kernel rates. 'alphabeta calibrate' on one node measures them.")
    logs = [read_log(spec) for spec in specs]
    fit = fit_tables([table for tables, _ in logs for table in tables], ranks_per_node, name, kernels_from)
    fit.machine.kernels = borrowed_kernels(lender, None)
    return fit._replace(warnings=[warning for _, warnings in logs for warning in warnings] + fit.warnings)


def fit_tables(tables: list[Table], ranks_per_node: int, name: str, kernels_from: str = "reference") -> Fit:
    groups, warnings = _repeats(tables)
    require(set(groups) - {"bandwidth"}, "the logs give only bandwidth. Add osu_allreduce or osu_latency output.")
    medians = {key: _medians(repeats) for key, repeats in groups.items()}
    machine = Machine(
        name=name, description="from benchmark logs", ranks_per_node=ranks_per_node, kernels_from=kernels_from
    )
    counts = sorted(key for key in medians if isinstance(key, int))
    machine.allreduce = [Curve(ranks, list(medians[ranks]), list(medians[ranks].values())) for ranks in counts]
    machine.inside, machine.between = links_from_curves(machine.allreduce, ranks_per_node)
    if ranks_per_node > 1:
        machine.schedules["allreduce"] = "node-by-node"
    errors = _held_out_errors(machine)
    for level in ("inside", "between"):
        if level in medians:
            sizes, seconds = list(medians[level]), 1e-6 * np.array(list(medians[level].values()))
            setattr(machine, level, fit_ranges(sizes, seconds))
            errors.append(_link_error(level, getattr(machine, level), sizes, seconds))
        if getattr(machine, level):
            origin = "single messages" if level in medians else "the allreduce, as the time for one step of a tree"
            machine.sources[level] = f"measured: fitted to {origin}"
    if "bandwidth" in medians:
        _limit_bandwidth(machine, max(medians["bandwidth"].values()))
    machine.noise, machine.sources["noise"] = _noise(groups, medians)
    if counts:
        machine.sources["allreduce"] = f"measured: medians of {sum(len(groups[ranks]) for ranks in counts)} table(s)"
    machine.sources["kernels"] = f"assumed: the logs time no kernels, so the rates are those of '{kernels_from}'"
    return Fit(machine, errors, [*warnings, *_odd_repeats(groups, medians), *_odd_curves(machine, groups)])


def _repeats(tables: list[Table]) -> tuple[dict[int | str, list[Table]], list[str]]:
    """Tables of one thing: an allreduce on some ranks, a message inside or between nodes, or bandwidth."""
    groups: dict[int | str, list[Table]] = {}
    warnings = []
    for table in tables:
        require(any(size in _SIZES for size in table.values), f"{table.place}: no size is from 8 bytes to 4 MiB.")
        key: int | str = (table.kind == "allreduce" and table.ranks) or str(table.kind)
        if key == "message":
            quickest = min(value for size, value in table.values.items() if size)
            key = "inside" if quickest < _FASTEST_NETWORK else "between"
            if key == "inside":
                warnings.append(f"{table.path}: {quickest:g} us is too quick for a network; taken as inside one node.")
        groups.setdefault(key, []).append(table)
    return groups, list(dict.fromkeys(warnings))


def _medians(repeats: list[Table]) -> dict[int, float]:
    sizes = sorted({size for table in repeats for size in table.values if size in _SIZES})
    return {size: statistics.median(one.values[size] for one in repeats if size in one.values) for size in sizes}


def _ratios(table: Table, medians: dict[int, float]) -> list[float]:
    return [value / medians[size] for size, value in table.values.items() if size in medians]


def _noise(groups: dict[int | str, list[Table]], medians: dict[int | str, dict[int, float]]) -> tuple[float, str]:
    repeated = [key for key, repeats in groups.items() if len(repeats) > 1 and key != "bandwidth"]
    if not repeated:
        return _USUAL_NOISE, "assumed: no table was repeated"
    ratios = [ratio for key in repeated for table in groups[key] for ratio in _ratios(table, medians[key])]
    spread = float(np.quantile(np.abs(np.log(ratios)), 0.9)) / 1.645
    return min(max(spread, 0.02), 1.0), "measured: the spread of repeated tables"


def _limit_bandwidth(machine: Machine, megabytes_a_second: float) -> None:
    """No single large message is faster than a stream of them."""
    last = (machine.between or machine.inside)[-1]
    last.beta = max(last.beta, WORD_BYTES / (1e6 * megabytes_a_second))
    machine.sources["bandwidth"] = (
        f"measured: a stream reaches {megabytes_a_second:,.0f} MB/s, which bounds β from below"
    )


def _link_error(level: str, ranges: list[Range], sizes: list[int], seconds: np.ndarray) -> dict[str, object]:
    words = np.array(sizes) / WORD_BYTES
    fits = (ranges, fit_ranges(sizes, seconds, most=1))
    error, baseline = (float(np.median(np.abs(message_seconds(one, words) / seconds - 1))) for one in fits)
    what = f"a message {level} {'a node' if level == 'inside' else 'nodes'}, at the fitted sizes"
    return {"what": what, "error": error, "baseline": "one α and β", "baseline_error": baseline}


def _held_out_errors(machine: Machine) -> list[dict[str, object]]:
    errors: list[dict[str, object]] = []
    for target, guesses, nearest in curves.held_out(machine.allreduce, machine.ranks_per_node):
        measured = 1e-6 * np.array(target.microseconds)
        naive = [curves.seconds_at(nearest, size) for size in target.bytes]
        error, baseline = (float(np.median(np.abs(times / measured - 1))) for times in (guesses, np.array(naive)))
        what = f"allreduce on {target.ranks:,} ranks, from the fewer ranks alone"
        errors.append(
            {"what": what, "error": error, "baseline": f"as on {nearest.ranks:,}", "baseline_error": baseline}
        )
    return errors


def _odd_repeats(groups: dict[int | str, list[Table]], medians: dict[int | str, dict[int, float]]) -> Iterator[str]:
    for key, repeats in groups.items():
        factors = [(statistics.median(_ratios(table, medians[key])), table) for table in repeats]
        odd = [(factor, table) for factor, table in factors if not 1 / _OUTLIER < factor < _OUTLIER]
        if odd and key != "bandwidth":
            factor, table = max(odd, key=lambda pair: abs(np.log(pair[0])))
            others = f"{len(odd)} of {len(repeats)} are outliers"
            yield f"{table.place}: an outlier, {factor:.2g} times the median of its repeats ({others})."


def _odd_curves(machine: Machine, groups: dict[int | str, list[Table]]) -> Iterator[str]:
    for curve in machine.allreduce:
        if curve.bytes[-1] < curves.SHORT_BELOW:
            ending = f"the allreduce on {curve.ranks:,} ranks ends at {curve.bytes[-1]:,} bytes"
            yield f"{groups[curve.ranks][0].path}: {ending}, so larger ones are extrapolated. Time it up to 1 MiB."
        points = pairwise(zip(curve.bytes, curve.microseconds, strict=True))
        spikes = [f"{size:,}" for (size, time), (_, later) in points if time > _OUTLIER * later]
        if spikes:
            path = groups[curve.ranks][0].path
            yield f"{path}: an outlier at {', '.join(spikes)} bytes, slower than the next size. Kept as real."
    for fewer, more in pairwise(machine.allreduce):
        ratio = statistics.median(
            curves.seconds_at(fewer, size) / curves.seconds_at(more, size) for size in fewer.bytes
        )
        path = groups[fewer.ranks][0].path
        if ratio > 1.1:
            yield f"{path} is suspect: {fewer.ranks:,} ranks took {ratio:.2f} times as long as {more.ranks:,}."
        elif ratio * (more.ranks / fewer.ranks) * 1.2 < 1 and fewer.ranks > machine.ranks_per_node:
            path = groups[more.ranks][0].path
            yield f"{path} is suspect: {more.ranks:,} ranks took {1 / ratio:.1f} times as long as {fewer.ranks:,}."
