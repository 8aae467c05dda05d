import functools
from argparse import Namespace

import msgspec

from alphabeta.api.reporting import gather
from alphabeta.cli import common, predict
from alphabeta.errors import require
from alphabeta.report.page import page
from alphabeta.report.predictions import recommendation
from alphabeta.spec.job import Job
from alphabeta.storage.files import check_outputs, printable, write_bytes
from alphabeta.trace.format import Trace, read_trace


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
    job, name = common.job_of(arguments), printable(arguments.data or getattr(arguments, "traced_data", "a shape"))
    question = job, predict.source_of(arguments, job), machine, arguments.ranks, common.wanted_of(arguments)
    subject = gather(name, *question, traces, arguments.sweep, functools.partial(predict.words_of, arguments))
    write_bytes(arguments.output, page(subject).encode())
    found, said = subject.prediction, recommendation(subject.prediction)[0]
    result = {"wrote": printable(arguments.output), "recommendation": said, "best": found.best, "ranks": found.ranks}
    common.emit(arguments, result, lambda: f"{said}\nwrote {arguments.output}")


def _take_from(trace: Trace, arguments: Namespace) -> None:
    """The trace's job and shape, but for the settings that are to be predicted and the options that were given."""
    plan, shape = trace.plan, trace.plan.shape
    taken = msgspec.structs.asdict(plan.job) | dict.fromkeys(("s", "k", "S", "threads", "bucket"))
    taken |= {"groups": plan.group_sizes and ",".join(map(str, plan.group_sizes)), "iterations": trace.iterations}
    for name, value in taken.items():
        given = getattr(arguments, name, None)
        if given is None or (isinstance(given, bool) and given == getattr(Job(method=""), name)):
            setattr(arguments, name, value)
    arguments.shape, arguments.traced_data = f"{shape.samples},{shape.features},{shape.density or 1e-12}", trace.data
    arguments.ranks = arguments.ranks or [plan.ranks]
