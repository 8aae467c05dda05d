"""`alphabeta report`"""

from argparse import Namespace

from msgspec.structs import asdict

from alphabeta.api.predicting import plan_of
from alphabeta.api.reporting import swept_timings, traced_timings, with_scaling
from alphabeta.cli import common, predict
from alphabeta.errors import require
from alphabeta.report.commands import launched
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
        require(traces, "give DATA or --shape, with --method and -n; or a --trace to take them from.")
        first = next(iter(traces.values()))
        _take_from(first, arguments)
        data_name = first.data
    has_source = arguments.data or arguments.shape
    require(has_source and arguments.method and arguments.ranks, "give DATA or --shape, with --method and -n.")

    job = common.job_of(arguments)
    source = predict.source_of(arguments, job)
    forecast, scaling = with_scaling(job, source, machine, arguments.ranks, common.wanted_of(arguments, job))
    plan = plan_of(forecast.applied_to(job), source, forecast.ranks)
    timings = traced_timings(traces, plan, forecast)
    if arguments.sweep:
        timings += swept_timings(arguments.sweep, plan, forecast)
    command = launched(predict.solve_arguments(arguments, plan.job), forecast.ranks, machine.engine)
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
    arguments.ranks = arguments.ranks or [plan.ranks]
