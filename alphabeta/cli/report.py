import contextlib
from argparse import Namespace
from pathlib import Path
from typing import Any

import msgspec

from alphabeta.api.predicting import plan_of, predict_job
from alphabeta.cli import common, predict
from alphabeta.errors import InputError, require
from alphabeta.files import check_outputs, printable, read_text, write_bytes
from alphabeta.job import MAX_RANKS, Plan
from alphabeta.prediction.choose import Wanted
from alphabeta.prediction.search import Prediction
from alphabeta.report.commands import launched
from alphabeta.report.page import Subject, page
from alphabeta.report.predictions import recommendation
from alphabeta.trace.format import Trace, read_trace

Points = list[tuple[dict[str, int], float]]


def run(arguments: Namespace) -> None:
    machine, paths = common.machine_of(arguments), arguments.traces or []
    check_outputs([arguments.output], [*common.input_paths(arguments), *paths, arguments.sweep])
    traces = {printable(path): read_trace(path) for path in paths}
    if not (arguments.data or arguments.shape or arguments.method):
        require(traces, "give DATA or --shape, with --method and -n; or a --trace to take them from.")
        _take_from(next(iter(traces.values())), arguments)
    require(
        arguments.method and arguments.ranks and (arguments.data or arguments.shape),
        "give DATA or --shape, with --method and -n.",
    )
    job, wanted = common.job_of(arguments), common.wanted_of(arguments)
    source = predict.source_of(arguments, job)
    answer = predict_job(job, source, machine, arguments.ranks, wanted)
    scaling = [one._found for one in answer.scaling] or _around(answer._found, job, source, machine, wanted)
    plan = plan_of(answer._found.applied_to(job), source, answer.ranks)
    measured = _traced(traces, plan, answer._found) + (
        _swept(arguments.sweep, answer._found) if arguments.sweep else []
    )
    command = launched(predict.words_of(arguments, plan.job), answer.ranks, machine.engine)
    name = printable(arguments.data or getattr(arguments, "traced_data", "a shape"))
    write_bytes(
        arguments.output, page(Subject(name, plan, machine, answer._found, scaling, command, measured, traces)).encode()
    )
    said = recommendation(answer._found)[0]
    result = {"wrote": printable(arguments.output), "recommendation": said, "best": answer.best, "ranks": answer.ranks}
    common.emit(arguments, result, lambda: f"{said}\nwrote {arguments.output}")


def _take_from(trace: Trace, arguments: Namespace) -> None:
    """The trace's job and shape, but for the settings that are to be predicted and the options that were given."""
    plan, shape = trace.plan, trace.plan.shape
    taken = msgspec.structs.asdict(plan.job) | dict.fromkeys(("s", "k", "S", "threads", "bucket"))
    taken |= {"groups": plan.group_sizes and ",".join(map(str, plan.group_sizes)), "iterations": trace.iterations}
    usual = msgspec.structs.asdict(type(plan.job)(method=""))
    vars(arguments).update(
        {name: value for name, value in taken.items() if getattr(arguments, name, None) in (None, usual[name])}
    )
    arguments.shape, arguments.traced_data = f"{shape.samples},{shape.features},{shape.density or 1e-12}", trace.data
    arguments.ranks = arguments.ranks or [plan.ranks]


def _around(prediction: Prediction, job: Any, source: Any, machine: Any, wanted: Wanted) -> list[Prediction]:
    """With fewer and more ranks, where the job can run at all."""
    ranks, found = prediction.ranks, [prediction]
    for count in {max(ranks // 16, 1), max(ranks // 4, 1), min(2 * ranks, MAX_RANKS), min(4 * ranks, MAX_RANKS)} - {
        ranks
    }:
        with contextlib.suppress(InputError):
            found.append(predict_job(job, source, machine, [count], wanted)._found)
    return sorted(found, key=lambda one: one.ranks)


def _traced(traces: dict[str, Trace], plan: Plan, prediction: Prediction) -> Points:
    """Those of the same job on as many ranks."""

    def kind(one: Plan) -> tuple[Any, ...]:
        return one.job.method, one.job.problem, one.shape.samples, one.shape.features, one.block, one.ranks, one.layout

    alike = [trace for trace in traces.values() if kind(trace.plan) == kind(plan) and not trace.oversubscribed]
    iterations = {one.setting: getattr(one, "iterations", prediction.iterations) for one in prediction.candidates}
    settings = (", ".join(f"{name} = {value}" for name, value in trace.plan.knobs.items()) for trace in alike)
    return [
        (trace.plan.knobs, trace.seconds / trace.iterations * iterations.get(setting, prediction.iterations))
        for trace, setting in zip(alike, settings, strict=True)
    ]


def _swept(path: Path, prediction: Prediction) -> Points:
    try:
        sweep = msgspec.json.decode(read_text(path))
        scale, ranks = prediction.iterations / sweep.get("iterations", prediction.iterations), sweep["ranks"]
        points = [
            ({name: int(one[name]) for name in prediction.best.knobs}, scale * one["measured"])
            for one in sweep["candidates"]
        ]
    except (msgspec.MsgspecError, KeyError, TypeError, AttributeError, ValueError, ZeroDivisionError):
        raise InputError(
            f"{path} is not a sweep of this method. 'alphabeta sweep ... --json > FILE' writes one."
        ) from None
    require(
        ranks == prediction.ranks, f"{path} was measured on {ranks} ranks, and the report is for {prediction.ranks}."
    )
    return points
