"""A machine file from benchmark logs, with the errors of its fit and warnings about its inputs."""

import statistics
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from alphabeta.calibration.links import fit_ranges, links_from_curves
from alphabeta.calibration.logs import LogTable, read_log
from alphabeta.errors import InputError, require
from alphabeta.kernels.arrays import Floats
from alphabeta.machine import curves
from alphabeta.machine.checks import vouch_for_links
from alphabeta.machine.compute import borrowed_kernels
from alphabeta.machine.description import WORD_BYTES, Curve
from alphabeta.machine.evidence import lacks_figure_between_nodes
from alphabeta.machine.files import Machine, load_machine
from alphabeta.machine.libraries import DOUBLING, library_schedule
from alphabeta.machine.network import message_seconds
from alphabeta.machine.steadiness import TwoGroups, as_noise, spread_of, two_groups
from alphabeta.machine.trend import held_out
from alphabeta.spec.options import named

_SIZES = range(WORD_BYTES, (1 << 22) + 1)  # smaller allreduces can be no-ops; no round's buffer is usefully larger
_FASTEST_NETWORK = 0.6  # microseconds; a quicker message never left its node
_OUTLIER = 1.5
_USUAL_NOISE = 0.1
_PLACES = {"inside": "inside a node", "between": "between nodes"}
_ONE_NODE = (
    "the logs have no figure between nodes, so predictions for several nodes would use the links inside one. "
    "Add osu_latency or osu_allreduce output from at least two nodes."
)

FitError = dict[str, object]  # what was fitted, its median error, and a naive baseline's


class LogFit(NamedTuple):
    machine: Machine
    errors: list[FitError]
    warnings: list[str]


class Repeats(NamedTuple):
    """The tables of one thing: an allreduce on some ranks, a message inside or between nodes, or bandwidth."""

    tables: list[LogTable]
    medians: dict[int, float]  # by bytes

    def ratios(self, table: LogTable) -> list[float]:
        return [value / self.medians[size] for size, value in table.values.items() if size in self.medians]

    @property
    def factors(self) -> list[float]:
        """How long each table took, relative to the medians."""
        return [statistics.median(self.ratios(table)) for table in self.tables]

    @property
    def split(self) -> TwoGroups | None:
        return two_groups(self.factors)

    @property
    def spread(self) -> float:
        spread = spread_of([ratio for table in self.tables for ratio in self.ratios(table)])
        if split := self.split:
            return max(spread, split.spread)
        return spread


Groups = dict[int | str, Repeats]  # by an allreduce's ranks, or "inside", "between" or "bandwidth"


def calibrate_from_logs(
    specs: list[str], ranks_per_node: int | None, name: str, kernels_from: str = "reference", library: str | None = None
) -> LogFit:
    if not ranks_per_node or ranks_per_node < 1:
        raise InputError(f"{named('logs')} needs {named('ranks_per_node')}: the benchmarks do not record it.")
    lender = load_machine(kernels_from)
    require(lender.kernels, f"{kernels_from} has no kernel rates. 'alphabeta calibrate' on one node measures them.")
    tables = []
    warnings = []
    for spec in specs:
        its_tables, its_warnings = read_log(spec)
        tables += its_tables
        warnings += its_warnings
    fit = fit_tables(tables, ranks_per_node, name, kernels_from, library)
    fit.machine.kernels = borrowed_kernels(lender, None)
    return fit._replace(warnings=warnings + fit.warnings)


def fit_tables(
    tables: list[LogTable], ranks_per_node: int, name: str, kernels_from: str = "reference", library: str | None = None
) -> LogFit:
    groups, warnings = _grouped(tables)
    bandwidth = groups.pop("bandwidth", None)
    require(groups, "the logs give only bandwidth. Add osu_allreduce or osu_latency output.")
    machine = Machine(
        name=name, description="from benchmark logs", ranks_per_node=ranks_per_node, kernels_from=kernels_from
    )
    counts = sorted(key for key in groups if isinstance(key, int))
    for ranks in counts:
        medians = groups[ranks].medians
        machine.allreduce.append(Curve(ranks, list(medians), list(medians.values())))
    _set_schedule(machine, tables, library)
    errors = [*_held_out_errors(machine), *_fit_links(machine, groups)]
    if bandwidth:
        _limit_bandwidth(machine, max(bandwidth.medians.values()))
    vouch_for_links(machine)
    machine.noise, machine.sources["noise"] = _noise(groups)
    if counts:
        used = sum(len(groups[ranks].tables) for ranks in counts)
        machine.sources["allreduce"] = f"measured: medians of {used} table(s)"
    machine.sources["kernels"] = f"assumed: the logs time no kernels, so the rates are those of '{kernels_from}'"
    if lacks_figure_between_nodes(machine):
        machine.sources["between"] = "assumed: no log left its node, so the links inside one stand in"
        warnings.append(_ONE_NODE)
    warnings += _too_quick(machine, groups)
    warnings += _odd_repeats(groups)
    warnings += _odd_sizes(machine, groups)
    warnings += _odd_ranks(machine, groups)
    return LogFit(machine, errors, warnings)


def _set_schedule(machine: Machine, tables: list[LogTable], library: str | None) -> None:
    """That of the library that was given, or else of the one that the logs name."""
    named_ones = {library_schedule(table.library): table.library for table in tables if table.library}
    clue = "as given"
    if library is None and len(named_ones) == 1:
        (library,) = named_ones.values()
        clue = "which the logs name"
    if library is None:
        if machine.ranks_per_node > 1:
            machine.schedules["allreduce"] = "node-by-node"
        return
    schedule = library_schedule(library)
    if not schedule:
        known = "mpich (4.0 or later) and openmpi (4.1 or later, such as openmpi-4.1)"
        raise InputError(f"the rules of {known} are known, not those of '{library}'. Leave {named('library')} out.")
    machine.schedules["allreduce"] = schedule
    machine.sources["schedules"] = f"published: the rules of {library}, {clue}"


def _grouped(tables: list[LogTable]) -> tuple[Groups, list[str]]:
    alike: dict[int | str, list[LogTable]] = {}
    warnings = []
    for table in tables:
        require(any(size in _SIZES for size in table.values), f"{table.place}: no size is from 8 bytes to 4 MiB.")
        quickest = min(value for size, value in table.values.items() if size)
        key: int | str
        if table.kind == "allreduce":
            key = table.ranks or 0
        elif table.kind == "bandwidth":
            key = "bandwidth"
        elif quickest < _FASTEST_NETWORK:
            key = "inside"
            warnings.append(f"{table.path}: {quickest:g} us is too quick for a network; taken as inside one node.")
        else:
            key = "between"
        alike.setdefault(key, []).append(table)
    groups = {key: Repeats(repeats, _medians(repeats)) for key, repeats in alike.items()}
    return groups, list(dict.fromkeys(warnings))


def _medians(tables: list[LogTable]) -> dict[int, float]:
    values: dict[int, list[float]] = {}
    for table in tables:
        for size, value in table.values.items():
            values.setdefault(size, []).append(value)
    return {size: statistics.median(values[size]) for size in sorted(values) if size in _SIZES}


def _fit_links(machine: Machine, groups: Groups) -> list[FitError]:
    """To single messages where some were timed, and else to the allreduce."""
    schedule = machine.schedules.get("allreduce", DOUBLING)
    machine.inside, machine.between = links_from_curves(machine.allreduce, machine.ranks_per_node, schedule)
    errors = []
    for level, place in _PLACES.items():
        if level in groups:
            sizes = list(groups[level].medians)
            seconds = 1e-6 * np.array(list(groups[level].medians.values()))
            ranges = fit_ranges(sizes, seconds)
            setattr(machine, level, ranges)
            machine.sources[level] = "measured: fitted to single messages"
            words = np.array(sizes) / WORD_BYTES
            fitted = message_seconds(ranges, words)
            naive = message_seconds(fit_ranges(sizes, seconds, most=1), words)
            errors.append(_error(f"a message {place}, at the fitted sizes", seconds, fitted, "one α and β", naive))
        elif getattr(machine, level):
            machine.sources[level] = "measured: fitted to the allreduce, as the time for one step of a tree"
    return errors


def _limit_bandwidth(machine: Machine, megabytes_a_second: float) -> None:
    """No single large message is faster than a stream of them."""
    last = (machine.between or machine.inside)[-1]
    last.beta = max(last.beta, WORD_BYTES / (1e6 * megabytes_a_second))
    reaches = f"a stream reaches {megabytes_a_second:,.0f} MB/s"
    machine.sources["bandwidth"] = f"measured: {reaches}, which bounds β from below"


def _noise(groups: Groups) -> tuple[float, str]:
    """And its source. The most erratic allreduce decides: steady tables of anything else say nothing about it."""
    spreads = {key: repeats.spread for key, repeats in groups.items() if len(repeats.tables) > 1}
    if not spreads:
        return _USUAL_NOISE, "assumed: no table was repeated"
    of_allreduces = [spread for key, spread in spreads.items() if isinstance(key, int)]
    spread = max(of_allreduces or spreads.values())
    has_allreduce = any(isinstance(key, int) for key in groups)
    if has_allreduce and not of_allreduces and spread < _USUAL_NOISE:
        return _USUAL_NOISE, "assumed: no allreduce was repeated"
    return as_noise(spread), "measured: the spread of repeated tables"


def _held_out_errors(machine: Machine) -> Iterator[FitError]:
    for target, guesses, nearest in held_out(machine.allreduce, machine.ranks_per_node):
        measured = 1e-6 * np.array(target.microseconds)
        naive = np.array([curves.seconds_at(nearest, size) for size in target.bytes])
        what = f"allreduce on {target.ranks:,} ranks, from the fewer ranks alone"
        yield _error(what, measured, guesses, f"as on {nearest.ranks:,}", naive)


def _error(what: str, measured: Floats, fitted: Floats, baseline: str, naive: Floats) -> FitError:
    return {
        "what": what,
        "error": float(np.median(np.abs(fitted / measured - 1))),
        "baseline": baseline,
        "baseline_error": float(np.median(np.abs(naive / measured - 1))),
    }


def _too_quick(machine: Machine, groups: Groups) -> Iterator[str]:
    for curve in machine.allreduce:
        quickest = min(curve.microseconds)
        if curve.ranks > machine.ranks_per_node and quickest < _FASTEST_NETWORK:
            path = groups[curve.ranks].tables[0].path
            doubt = f"If these {curve.ranks:,} ranks shared a node, raise {named('ranks_per_node')}"
            yield f"{path}: {quickest:g} us is too quick for a network. {doubt}."


def _odd_repeats(groups: Groups) -> Iterator[str]:
    for repeats in groups.values():
        if split := repeats.split:
            first = repeats.tables[0]
            yield f"{first.path}: {split.warning(first.title)}"
            continue
        outliers = []
        for table, factor in zip(repeats.tables, repeats.factors, strict=True):
            if not 1 / _OUTLIER < factor < _OUTLIER:
                outliers.append((factor, table))
        if outliers:
            factor, table = max(outliers, key=lambda outlier: abs(np.log(outlier[0])))
            others = f"{len(outliers)} of {len(repeats.tables)} are outliers"
            yield f"{table.place}: an outlier, {factor:.2g} times the median of its repeats ({others})."


def _odd_sizes(machine: Machine, groups: Groups) -> Iterator[str]:
    for curve in machine.allreduce:
        path = groups[curve.ranks].tables[0].path
        if curve.bytes[-1] < curves.SHORT_BELOW:
            ending = f"the allreduce on {curve.ranks:,} ranks ends at {curve.bytes[-1]:,} bytes"
            yield f"{path}: {ending}, so larger ones are extrapolated. Time it up to 1 MiB."
        spikes = []
        for size, (time, next_time) in zip(curve.bytes, pairwise(curve.microseconds), strict=False):
            if time > _OUTLIER * next_time:
                spikes.append(f"{size:,}")
        if spikes:
            yield f"{path}: an outlier at {', '.join(spikes)} bytes, slower than the next size. Kept as real."


def _odd_ranks(machine: Machine, groups: Groups) -> Iterator[str]:
    """More ranks should take longer, but beyond one node not in proportion to their number."""
    for fewer, more in pairwise(machine.allreduce):
        ratios = [curves.seconds_at(fewer, size) / curves.seconds_at(more, size) for size in fewer.bytes]
        ratio = statistics.median(ratios)
        if ratio > 1.1:
            path = groups[fewer.ranks].tables[0].path
            yield f"{path} is suspect: {fewer.ranks:,} ranks took {ratio:.2f} times as long as {more.ranks:,}."
        elif fewer.ranks > machine.ranks_per_node and 1 / ratio > 1.2 * more.ranks / fewer.ranks:
            path = groups[more.ranks].tables[0].path
            yield f"{path} is suspect: {more.ranks:,} ranks took {1 / ratio:.1f} times as long as {fewer.ranks:,}."
