"""`alphabeta report`"""

from argparse import Namespace

from msgspec.structs import asdict, replace

from alphabeta.api.advice import prediction_of
from alphabeta.api.predicting import sizes_of
from alphabeta.api.reporting import swept_timings, traced_timings, with_scaling
from alphabeta.cli import common, predict
from alphabeta.errors import require
from alphabeta.report.page import Contents, page
from alphabeta.report.predictions import recommendation
from alphabeta.spec.options import KNOBS, default_of
from alphabeta.storage.files import check_outputs, printable, write_bytes
from alphabeta.trace.format import Trace, read_trace


def run(arguments: Namespace) -> None:
    machine = common.machine_of(arguments)
    paths = arguments.traces or []
    check_outputs([arguments.output], [*common.input_paths(arguments), *paths, arguments.sweep])
    traces = {printable(path): read_trace(path) for path in paths}
    data_name = arguments.data or "a shape"
    if not (arguments.data or arguments.shape or arguments.method):
        require(traces, "give DATA or --shape, with --problem or --method; or a --trace to take them from.")
        first = next(iter(traces.values()))
        _take_from(first, arguments)
        data_name = first.data
    require(arguments.data or arguments.shape, "give DATA or --shape.")

    job = common.job_of(arguments)
    source = predict.source_of(arguments, job)
    sizes = sizes_of(machine, arguments.ranks, arguments.nodes)
    answer, scaling = with_scaling(job, source, machine, sizes, common.lists_of(arguments, job))
    forecast = answer.best.forecast
    plan = replace(answer.best.plan, job=answer.best.job, layout=forecast.layout)
    timings = traced_timings(traces, plan, forecast)
    if arguments.sweep:
        timings += swept_timings(arguments.sweep, plan, forecast)
    command = prediction_of(answer, machine, source, predict.naming_of(arguments)).plans[0].command
    contents = Contents(printable(data_name), plan, machine, forecast, scaling, command, timings, traces)
    write_bytes(arguments.output, page(contents).encode())

    advice, _ = recommendation(forecast)
    result = {
        "wrote": printable(arguments.output),
        "recommendation": advice,
        "best": forecast.candidate_record(forecast.best),
        "ranks": forecast.ranks,
    }
    common.emit(arguments, result, lambda: f"{advice}\nwrote {arguments.output}")


def _take_from(trace: Trace, arguments: Namespace) -> None:
    """The trace's job and shape, but for the knobs, which are to be predicted, and the options that were given."""
    plan = trace.plan
    taken = asdict(plan.job) | dict.fromkeys(KNOBS)
    taken["iterations"] = trace.iterations
    if plan.group_sizes:  # the job may name a file, which need not be here
        taken["groups"] = ",".join(map(str, plan.group_sizes))
    for name, value in taken.items():
        given = getattr(arguments, name, None)
        is_untouched_switch = isinstance(given, bool) and given == default_of(name)
        if given is None or is_untouched_switch:
            setattr(arguments, name, value)
    shape = plan.shape
    arguments.shape = f"{shape.samples},{shape.features},{shape.density or 1e-12}"
    if not (arguments.ranks or arguments.nodes):
        arguments.ranks = [plan.ranks]
