"""The report: one HTML page with no scripts, which needs nothing but itself."""

import base64
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from alphabeta.machine.description import is_borrowed
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Network
from alphabeta.prediction.candidates import Knobs, in_line, point_of
from alphabeta.prediction.forecast import Forecast, last_paying
from alphabeta.report import plots
from alphabeta.report.machines import in_brief
from alphabeta.report.predictions import COST_HEADER, cost_cells, recommendation
from alphabeta.report.text import duration
from alphabeta.report.theory import check_rows
from alphabeta.simulation.engine import Simulation
from alphabeta.simulation.program import program_of
from alphabeta.spec.plan import Plan
from alphabeta.theory.families import check_trace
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


class Timing(NamedTuple):
    """A measured time, for the iterations that were predicted."""

    knobs: Knobs
    seconds: float


class Contents(NamedTuple):
    data: str
    plan: Plan
    machine: Machine
    forecast: Forecast
    scaling: list[Forecast]  # for several numbers of ranks, among them the forecast's
    command: str
    timings: list[Timing]
    traces: dict[str, Trace]


class PageTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    failed_rows: Sequence[int] = ()


class PageSection(NamedTuple):
    title: str
    caption: str
    figure: dict[str, str] | None = None
    table: PageTable | None = None
    facts: Sequence[tuple[str, str]] = ()


def page(contents: Contents) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    source = resources.files("alphabeta.report").joinpath("page.html").read_text("utf-8")
    job = contents.plan.job
    shape = contents.plan.shape
    sizes = f"{shape.samples:,} samples, {shape.features:,} features, {shape.nonzeros:,} non-zeros"
    about = [
        ("data", f"{contents.data}: {sizes}"),
        ("method", f"{contents.plan.method.title}, for {job.problem} with λ = {job.lam:g}"),
        *contents.forecast.basis.items(),
    ]
    return environment.from_string(source).render(
        title=f"{job.method} on {contents.machine.name}",
        recommendation=recommendation(contents.forecast),
        command=contents.command,
        about=about,
        sections=[section(contents) for section in (_costs, _heat_map, _scaling, _machine, _timeline)],
        checks=[_checks(name, trace) for name, trace in contents.traces.items()],
        version=__version__,
    )


def _figure(name: str, alt: str, draw: Callable[..., None], *arguments: Any) -> dict[str, str]:
    figure = {"name": name, "alt": alt}
    for kind, content in plots.drawn(draw, *arguments).items():
        figure[kind] = base64.b64encode(content).decode()
    return figure


def _axis_label(name: str) -> str:
    return _AXES.get(name, name)


def _costs(contents: Contents) -> PageSection:
    """Along the first knob, with the others at their best."""
    best = contents.forecast.best
    knob, *others = best.knobs
    line = [candidate for candidate in contents.forecast.candidates if in_line(candidate.knobs, best.knobs)]
    measured = [(knobs[knob], seconds) for knobs, seconds in contents.timings if in_line(knobs, best.knobs)]
    fixed = "".join(f", at {other} = {best.knobs[other]}" for other in others)
    if measured:
        points = "Diamonds were measured, wherever those runs were made."
    else:
        points = "Nothing was measured at these ranks; --sweep or --trace adds points."
    title = f"Time against {knob}"
    return PageSection(
        title,
        caption=f"Predicted{fixed}. The total is the sum of compute, latency and bandwidth. {points}",
        figure=_figure("time", f"{title}, split by cost", plots.costs, knob, line, best, measured, _axis_label(knob)),
        table=PageTable(("setting", *COST_HEADER), [(candidate.setting, *cost_cells(candidate)) for candidate in line]),
    )


def _heat_map(contents: Contents) -> PageSection:
    """Of two knobs. Otherwise the first knob stands against the ranks."""
    forecast = contents.forecast
    names = forecast.knob_names
    best = point_of(forecast.best.knobs)
    if len(names) == 2:
        cells = {point_of(candidate.knobs): candidate.seconds for candidate in forecast.candidates}
    else:
        names = [names[0], "ranks"]
        best = (best[0], forecast.ranks)
        cells = {}
        for scaled in contents.scaling:
            for candidate in scaled.candidates:
                if in_line(candidate.knobs, scaled.best.knobs):
                    cells[candidate.knobs[names[0]], scaled.ranks] = candidate.seconds
    title = " by ".join(names)
    labels = [_axis_label(name) for name in names]
    return PageSection(
        title,
        caption="Predicted. The recommendation is framed; a blank was left out.",
        figure=_figure("heat-map", f"Heat map of {title}", plots.heat_map, cells, labels, best),
    )


def _scaling(contents: Contents) -> PageSection:
    rows = []
    for forecast in contents.scaling:
        rows.append((f"{forecast.ranks:,}", forecast.best.setting, duration(forecast.best.seconds), forecast.dominant))
    paying = last_paying(contents.scaling).ranks
    if paying < contents.scaling[-1].ranks:
        verdict = f"Going beyond {paying:,} rank(s) gains less than 10%."
    else:
        verdict = f"{paying:,} ranks still pay."
    return PageSection(
        "Strong scaling",
        caption=f"Predicted. {verdict}",
        figure=_figure("scaling", "Time against ranks", plots.scaling, contents.scaling),
        table=PageTable(("ranks", "best", "time", "largest cost"), rows),
    )


def _machine(contents: Contents) -> PageSection:
    machine = contents.machine
    if not machine.allreduce:
        points = "No allreduce was measured."
    elif is_borrowed(machine, "allreduce"):
        points = "Points are assumed, from another machine's measurements, and thin lines the fit of α and β."
    else:
        points = "Points are the machine's measurements, and thin lines the fit of α and β."
    facts = [("machine", machine.description or machine.name)]
    facts += zip("αβγ", in_brief(machine), strict=True)
    facts += [(key.replace("_", " "), source) for key, source in machine.sources.items()]
    alt = "Time of an allreduce against its size"
    return PageSection(
        "The machine",
        caption=f"{points} The dashed line is what the prediction used.",
        figure=_figure("machine", alt, plots.machine_fit, machine, contents.forecast.ranks),
        facts=facts,
    )


def _timeline(contents: Contents) -> PageSection:
    """Of the first trace."""
    title = "The ranks' timeline"
    if not contents.traces:
        return PageSection(title, "Record a run with solve --trace FILE, and add --trace FILE here.")
    name, trace = next(iter(contents.traces.items()))
    machine = contents.machine
    program = program_of(trace, machine)
    rounds = min(len(program.rounds), _TIMELINE_ROUNDS)
    meetings = Simulation(program.cycled(rounds), Network(machine, program.ranks)).meetings
    caption = f"Simulated on {machine.name}: the first {rounds} round(s) of {name}, on its {program.ranks:,} rank(s)."
    return PageSection(title, caption, _figure("timeline", "Each rank's time", plots.timeline, meetings))


def _checks(name: str, trace: Trace) -> dict[str, Any]:
    checks = check_trace(trace)
    failed = [number for number, check in enumerate(checks) if not check.ok]
    verdict = f"all {len(checks)} checks passed"
    if failed:
        verdict = f"{len(failed)} of {len(checks)} checks FAILED"
    rows = [(title, result, *counts) for title, *counts, result in check_rows(checks)]
    return {
        "title": f"{name}: {verdict}",
        "failed": bool(failed),
        "table": PageTable(("check", "result", "measured", "expected", "rank"), rows, failed),
        "notes": [f"{check.name}: {check.note}." for check in checks if check.differs],
    }
