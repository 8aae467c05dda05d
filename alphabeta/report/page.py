"""The report: one HTML page with no scripts, which needs nothing but itself."""

import base64
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from alphabeta.machine.description import is_borrowed
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Network
from alphabeta.prediction.search import Prediction, last_paying
from alphabeta.report import plots
from alphabeta.report.machines import in_brief
from alphabeta.report.predictions import recommendation
from alphabeta.report.text import duration
from alphabeta.report.theory import check_rows
from alphabeta.simulation.engine import Simulation
from alphabeta.simulation.program import program_of
from alphabeta.spec.methods import METHODS
from alphabeta.spec.plan import Plan
from alphabeta.theory.check import check_trace
from alphabeta.trace.format import Trace
from alphabeta.version import __version__

_TIMELINE_ROUNDS = 8
_AXES = {
    "s": "s (iterations a round)",
    "k": "k (Hessians a round)",
    "S": "S (steps on each Hessian)",
    "threads": "threads of a rank",
    "bucket": "bucket (items)",
}


class Subject(NamedTuple):
    data: str
    plan: Plan
    machine: Machine
    prediction: Prediction
    scaling: list[Prediction]  # for several numbers of ranks, among them the prediction's
    command: str
    measured: list[tuple[dict[str, int], float]]  # settings, and their seconds for the prediction's iterations
    traces: dict[str, Trace]


def _figure(name: str, alt: str, draw: Callable[..., None], *arguments: Any) -> dict[str, str]:
    files = {kind: base64.b64encode(content).decode() for kind, content in plots.drawn(draw, *arguments).items()}
    return {"name": name, "alt": alt, **files}


def _costs(subject: Subject) -> dict[str, Any]:
    best, name = subject.prediction.best, next(iter(subject.prediction.best.knobs))
    fixed = {knob: value for knob, value in best.knobs.items() if knob != name}
    line = [one for one in subject.prediction.candidates if fixed.items() <= one.knobs.items()]
    measured = [(knobs[name], seconds) for knobs, seconds in subject.measured if fixed.items() <= knobs.items()]
    caption = "Predicted" + "".join(f", at {knob} = {value}" for knob, value in fixed.items()) + ". "
    caption += "The total is the sum of compute, latency and bandwidth. "
    caption += (
        "Diamonds were measured, wherever those runs were made."
        if measured
        else "Nothing was measured at these ranks; --sweep or --trace adds points."
    )
    figure = _figure(
        "time", f"Time against {name}, split by cost", plots.costs, name, line, best, measured, _AXES[name]
    )
    rows = [
        (
            one.setting,
            duration(one.seconds),
            f"{one.speedup:.2f}",
            *map(duration, (one.compute, one.latency, one.bandwidth)),
        )
        for one in line
    ]
    table = {"header": ("setting", "time", "speed-up", "compute", "latency", "bandwidth"), "rows": rows}
    return {"title": f"Time against {name}", "figure": figure, "caption": caption, "table": table}


def _heat_map(subject: Subject) -> dict[str, Any]:
    """A method with one knob has it against the ranks."""
    prediction, names = subject.prediction, list(subject.prediction.best.knobs)
    if len(names) == 2:
        cells = {tuple(one.knobs.values()): one.seconds for one in prediction.candidates}
        best = tuple(prediction.best.knobs.values())
        title = " by ".join(names)
        labels = tuple(_AXES[name] for name in names)
    else:
        cells = {(one.s, each.ranks): one.seconds for each in subject.scaling for one in each.candidates}
        best, title, labels = (prediction.best.s, prediction.ranks), "s by ranks", (_AXES["s"], "ranks")
    figure = _figure("heat-map", f"Heat map of {title}", plots.heat_map, cells, labels, best)
    return {
        "title": title,
        "figure": figure,
        "caption": "Predicted. The recommendation is framed; a blank was left out.",
    }


def _scaling(subject: Subject) -> dict[str, Any]:
    rows = [(f"{one.ranks:,}", one.best.setting, duration(one.best.seconds), one.dominant) for one in subject.scaling]
    paying = last_paying(subject.scaling).ranks
    verdict = (
        f"Going beyond {paying:,} rank(s) gains less than 10%."
        if paying < subject.scaling[-1].ranks
        else f"{paying:,} ranks still pay."
    )
    return {
        "title": "Strong scaling",
        "figure": _figure("scaling", "Time against ranks", plots.scaling, subject.scaling),
        "caption": f"Predicted. {verdict}",
        "table": {"header": ("ranks", "best", "time", "largest cost"), "rows": rows},
    }


def _machine(subject: Subject) -> dict[str, Any]:
    machine = subject.machine
    borrowed = is_borrowed(machine, "allreduce")
    points = "assumed, from another machine's measurements" if borrowed else "the machine's measurements"
    caption = (
        f"Points are {points}, and thin lines the fit of α and β. "
        if machine.allreduce
        else "No allreduce was measured. "
    )
    return {
        "title": "The machine",
        "figure": _figure(
            "machine", "Time of an allreduce against its size", plots.machine_fit, machine, subject.prediction.ranks
        ),
        "caption": f"{caption}The dashed line is what the prediction used.",
        "facts": [
            ("machine", machine.description or machine.name),
            *zip("αβγ", in_brief(machine), strict=True),
            *((key.replace("_", " "), source) for key, source in machine.sources.items()),
        ],
    }


def _timeline(subject: Subject) -> dict[str, Any]:
    if not subject.traces:
        return {
            "title": "The ranks' timeline",
            "caption": "Record a run with solve --trace FILE, and add --trace FILE here.",
        }
    (name, trace), machine = next(iter(subject.traces.items())), subject.machine
    program = program_of(trace, machine)
    rounds = min(len(program.rounds), _TIMELINE_ROUNDS)
    meetings = Simulation(program.cycled(rounds), Network(machine, program.ranks)).meetings
    caption = f"Simulated on {machine.name}: the first {rounds} round(s) of {name}, on its {program.ranks:,} rank(s)."
    return {
        "title": "The ranks' timeline",
        "figure": _figure("timeline", "Each rank's time", plots.timeline, meetings),
        "caption": caption,
    }


def _checks(name: str, trace: Trace) -> dict[str, Any]:
    checks = check_trace(trace)
    failed = sum(not check.ok for check in checks)
    verdict = f"{failed} of {len(checks)} checks FAILED" if failed else f"all {len(checks)} checks passed"
    notes = [f"{check.name}: {check.note}." for check in checks if check.differs]
    rows = [(name, result, *counts) for name, *counts, result in check_rows(checks)]
    table = {"header": ("check", "result", "measured", "expected", "rank"), "rows": rows}
    return {"title": f"{name}: {verdict}", "failed": failed, "table": table, "notes": notes}


def page(subject: Subject) -> str:
    plan, shape = subject.plan, subject.plan.shape
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(resources.files("alphabeta.report").joinpath("page.html").read_text("utf-8"))
    about = [
        (
            "data",
            f"{subject.data}: {shape.samples:,} samples, {shape.features:,} features, {shape.nonzeros:,} non-zeros",
        ),
        ("method", f"{METHODS[plan.job.method].title}, for {plan.job.problem} with λ = {plan.job.lam:g}"),
    ]
    return template.render(
        title=f"{plan.job.method} on {subject.machine.name}",
        recommendation=recommendation(subject.prediction),
        command=subject.command,
        about=[*about, *subject.prediction.basis.items()],
        sections=[section(subject) for section in (_costs, _heat_map, _scaling, _machine, _timeline)],
        checks=[_checks(name, trace) for name, trace in subject.traces.items()],
        version=__version__,
    )
