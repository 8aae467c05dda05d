"""Gathering what a report shows: the prediction, its neighbours in ranks, and measured points."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from alphabeta.api.predicting import advice_for
from alphabeta.errors import InputError, require
from alphabeta.machine.files import Machine
from alphabeta.prediction.candidates import point_of
from alphabeta.prediction.forecast import Forecast
from alphabeta.prediction.question import Advice, Size
from alphabeta.report.page import Timing
from alphabeta.spec.families import rules_of
from alphabeta.spec.job import MAX_RANKS, Job, Shape
from alphabeta.spec.plan import Plan
from alphabeta.spec.rules import Wanted
from alphabeta.storage.files import read_text
from alphabeta.trace.format import Trace

if TYPE_CHECKING:
    from alphabeta.data.load import Instance

_NEIGHBOURS = (1 / 16, 1 / 4, 2, 4)  # times the ranks


def with_scaling(
    job: Job, source: "Instance | Shape", machine: Machine, sizes: list[Size], lists: Wanted
) -> tuple[Advice, list[Forecast]]:
    """The advice, and its method's forecasts in order of ranks. A single size gets neighbours."""
    advice = advice_for(job, source, machine, sizes, lists)
    forecasts = [proposal.forecast for proposal in advice.scaling]
    if len(sizes) == 1:
        (size,) = sizes
        neighbours = {min(max(int(factor * size.count), 1), MAX_RANKS) for factor in _NEIGHBOURS}
        for count in neighbours - {size.count}:
            with contextlib.suppress(InputError):  # where the job cannot run at all
                there = advice_for(advice.best.plan.job, source, machine, [size._replace(count=count)], lists)
                forecasts.append(there.best.forecast)
    return advice, sorted(forecasts, key=lambda forecast: (forecast.nodes, forecast.ranks))


def traced_timings(traces: dict[str, Trace], plan: Plan, forecast: Forecast) -> list[Timing]:
    """Of the traces that can be compared with this plan, scaled to the iterations that were predicted."""
    identity = rules_of(plan).identity
    predicted = {point_of(candidate.knobs): candidate.iterations for candidate in forecast.candidates}
    timings = []
    for trace in traces.values():
        rules = rules_of(trace.plan)
        if rules.identity == identity and not trace.oversubscribed:
            iterations = predicted.get(point_of(rules.knobs), forecast.iterations)
            timings.append(Timing(rules.knobs, trace.seconds / trace.iterations * iterations))
    return timings


def swept_timings(path: Path, plan: Plan, forecast: Forecast) -> list[Timing]:
    """From the JSON of a sweep. One that timed a fixed number of iterations is scaled to those predicted."""
    try:
        sweep = msgspec.json.decode(read_text(path))
        for key, ours in rules_of(plan).identity.items():
            theirs = sweep["job"][key]
            require(theirs == ours, f"{path} has {key} {theirs}, and this report {ours}.")
        scale = forecast.iterations / sweep.get("iterations", forecast.iterations)
        timings = []
        for candidate in sweep["candidates"]:
            knobs = {name: int(candidate[name]) for name in forecast.knob_names}
            timings.append(Timing(knobs, scale * candidate["measured"]))
        return timings
    except InputError:
        raise
    except (msgspec.MsgspecError, KeyError, TypeError, AttributeError, ValueError, ZeroDivisionError):
        raise InputError(f"{path} is not a sweep. 'alphabeta sweep ... --json > FILE' writes one.") from None
