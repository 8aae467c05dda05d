"""Gathering what a report shows: the prediction, its neighbours in ranks, and measured points."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from alphabeta.api.predicting import plan_of, predict_job
from alphabeta.errors import InputError, require
from alphabeta.machine.files import Machine
from alphabeta.prediction.choose import Wanted
from alphabeta.prediction.search import Prediction
from alphabeta.report.commands import launched
from alphabeta.report.page import Subject
from alphabeta.spec.job import MAX_RANKS, Job, Shape, setting_text
from alphabeta.spec.plan import Plan
from alphabeta.storage.files import read_text
from alphabeta.trace.format import Trace

if TYPE_CHECKING:
    from alphabeta.data.load import Instance

Points = list[tuple[dict[str, int], float]]


def gather(
    name: str, job: Job, source: "Instance | Shape", machine: Machine, ranks: list[int], wanted: Wanted,
    traces: dict[str, Trace], sweep: Path | None, words_of: Callable[[Job], list[str]],
) -> Subject:  # fmt: skip
    answer = predict_job(job, source, machine, ranks, wanted)
    found, scaling = answer._found, [one._found for one in answer.scaling] or [answer._found]
    for count in () if answer.scaling else _neighbours(found.ranks):
        with contextlib.suppress(InputError):  # where the job cannot run at all
            scaling.append(predict_job(job, source, machine, [count], wanted)._found)
    plan = plan_of(found.applied_to(job), source, found.ranks)
    measured = _traced(traces, plan, found) + (_swept(sweep, plan, found) if sweep else [])
    command = launched(words_of(plan.job), found.ranks, machine.engine)
    return Subject(name, plan, machine, found, sorted(scaling, key=lambda one: one.ranks), command, measured, traces)


def _neighbours(ranks: int) -> set[int]:
    return {min(max(int(factor * ranks), 1), MAX_RANKS) for factor in (1 / 16, 1 / 4, 2, 4)} - {ranks}


def _traced(traces: dict[str, Trace], plan: Plan, prediction: Prediction) -> Points:
    counts = {one.setting: getattr(one, "iterations", prediction.iterations) for one in prediction.candidates}
    alike = (one for one in traces.values() if one.plan.identity == plan.identity and not one.oversubscribed)
    return [
        (one.plan.knobs, one.seconds / one.iterations * counts.get(setting_text(one.plan.knobs), prediction.iterations))
        for one in alike
    ]


def _swept(path: Path, plan: Plan, prediction: Prediction) -> Points:
    try:
        sweep = msgspec.json.decode(read_text(path))
        for key, ours in plan.identity.items():
            require(sweep["job"][key] == ours, f"{path} has {key} {sweep['job'][key]}, and this report {ours}.")
        scale = prediction.iterations / sweep.get("iterations", prediction.iterations)
        return [({name: int(one[name]) for name in plan.knobs}, scale * one["measured"]) for one in sweep["candidates"]]
    except InputError:
        raise
    except (msgspec.MsgspecError, KeyError, TypeError, AttributeError, ValueError, ZeroDivisionError):
        raise InputError(f"{path} is not a sweep. 'alphabeta sweep ... --json > FILE' writes one.") from None
