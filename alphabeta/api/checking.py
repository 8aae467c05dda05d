"""`alphabeta.validate`, `alphabeta.replay` and `alphabeta.bounds`"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from alphabeta.api.results import Bounds, Replay, Validation
from alphabeta.custom import costs
from alphabeta.custom.check import check_recording
from alphabeta.custom.description import Description
from alphabeta.custom.recording import Recording
from alphabeta.errors import require, suggestion
from alphabeta.files import printable
from alphabeta.job import Plan, check_ranks
from alphabeta.machine.description import Machine
from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.network import Network
from alphabeta.machine.read import as_machine
from alphabeta.methods import METHODS
from alphabeta.options import parse_shape
from alphabeta.report.predictions import replay_text
from alphabeta.report.text import duration, facts, paragraphs
from alphabeta.report.theory import bounds_text, checks_text
from alphabeta.simulation import engine
from alphabeta.theory import bounds as formulas
from alphabeta.theory.check import check_trace
from alphabeta.theory.check_scaling import check_scaling
from alphabeta.theory.verdict import Check
from alphabeta.trace.format import Trace, read_trace
from alphabeta.trace.program import Program, program_of

if TYPE_CHECKING:
    from alphabeta.api.inputs import MachineLike, PathLike


def validate(*traces: "Trace | Recording | PathLike", method: Description | None = None) -> Validation:
    """Holds traces against the theorems, the exact counts and each other; or Recordings against their `method`."""
    require(traces, "give at least one trace.")
    own = [one for one in traces if isinstance(one, Recording)]
    require(len(own) == len(traces) * bool(method), "Recordings need method=Description(...), and traces take none.")
    if method:
        found = [(f"recording {at + 1}", one.name, check_recording(one, method)) for at, one in enumerate(own)]
        return _validation(found, None)
    read = {_name(one, at): _trace(one) for at, one in enumerate(traces)}
    found = [(name, _about(trace.plan), check_trace(trace)) for name, trace in read.items()]
    return _validation(found, list(check_scaling(list(read.values()))) if len(read) > 1 else None)


def _name(trace: Any, place: int) -> str:
    return f"trace {place + 1}" if isinstance(trace, Trace) else printable(trace)


def _trace(trace: Any) -> Trace:
    require(isinstance(trace, Trace | str | os.PathLike), f"{trace!r} is no trace. solve(..., trace=True) records one.")
    return trace if isinstance(trace, Trace) else read_trace(Path(trace))


def _about(plan: Plan) -> str:
    return ", ".join(
        [plan.job.method, *(f"{name} = {one}" for name, one in plan.knobs.items()), f"{plan.ranks} rank(s)"]
    )


def _validation(found: list[tuple[str, str, list[Check]]], scaling: list[Check] | None) -> Validation:
    named: list[tuple[str | None, Check]] = [(name, check) for name, _, checks in found for check in checks]
    named += [(None, check) for check in scaling or ()]
    failed, sections = (
        sum(not check.ok for _, check in named),
        [checks_text(f"{one[0]}: {one[1]}", one[2]) for one in found],
    )
    if scaling is not None:
        unrelated = "No scaling was checked: that needs runs on several ranks that differ only in s, or only in P."
        sections.append(checks_text("Across the traces", scaling) if scaling else unrelated)
    verdict = f"{failed} of {len(named)} checks FAILED." if failed else f"All {len(named)} checks passed."
    summary = {"ok": not failed, "checks": [asdict(check) | {"trace": name} for name, check in named]}
    checks = [check for _, check in named]
    return Validation(ok=not failed, checks=checks, _text=paragraphs(*sections, verdict), _summary=summary)


def replay(
    trace: "Trace | Recording | Description | PathLike",
    *,
    machine: "MachineLike",
    ranks: int | None = None,
    shape: Sequence[float] | None = None,
    s: int | None = None,
    block: int | None = None,
    iterations: int | None = None,
) -> Replay:
    """Simulates a run on a machine. `ranks` rescales a trace.

    A Description stands for a run that never happened. It needs `ranks`, `shape`, `s` and `iterations`.
    """
    target = as_machine(machine)
    check_ranks(1 if ranks is None else ranks)
    if isinstance(trace, Description):
        require(ranks and shape and s and iterations, "a Description needs ranks, shape, s and iterations.")
        size = parse_shape(",".join(map(str, shape or ())))
        program = costs.described_program(trace, size, target, ranks or 1, s or 1, block or 1, iterations or 1)
        return simulated(program, target, {"work": "assumed: as described", "compute": costs.ONE_RATE})
    require((shape, s, block, iterations) == (None,) * 4, "shape, s, block and iterations go with a Description.")
    if isinstance(trace, Recording):
        require(ranks in (None, len(trace.ranks)), "a Recording cannot be rescaled. Replay its Description.")
        program, basis = costs.recorded_program(trace, target)
        return simulated(program, target, basis)
    return replay_trace(_trace(trace), target, ranks)


def replay_trace(trace: Trace, machine: Machine, ranks: int | None) -> Replay:
    program, basis = program_of(trace, machine, ranks), {"compute": compute_evidence(machine).basis}
    if program.ranks != trace.plan.ranks:
        basis["work"] = f"extrapolated from {trace.plan.ranks} rank(s), and no more uneven than it was there"
        if trace.plan.epochs:
            basis["epochs"] = "assumed: as recorded, though more ranks need more; 'predict' estimates how many"
    if not trace.oversubscribed:
        basis["recorded"] = f"measured: {duration(trace.seconds)} on the {trace.plan.ranks} rank(s) that made the trace"
    return simulated(program, machine, basis)


def simulated(program: Program, machine: Machine, basis: dict[str, str]) -> Replay:
    result = engine.replay(program, Network(machine, program.ranks))
    basis = {"network": network_evidence(machine, program.ranks).basis} | basis
    if result.simulated_rounds < result.rounds:
        basis["rounds"] = (
            f"extrapolated: {result.simulated_rounds} of {result.rounds:,} simulated, with the whole run's mean work"
        )
    summary: dict[str, Any] = asdict(result) | {"machine": machine.name, "basis": basis}
    shared = {key: summary[key] for key in ("seconds", "ranks", "compute", "waiting", "latency", "bandwidth", "basis")}
    return Replay(**shared, _text=replay_text(result, machine.name, basis), _summary=summary)


def bounds(method: str | Description, *, latex: bool = False) -> Bounds:
    """A method's flops, words and messages as sympy expressions, and the s that minimises γF + βW + αL."""
    if isinstance(method, Description):
        totals, best = method.totals(), method.best_s()
        shown = {name: formulas.shown(one, latex) for name, one in totals.items()}
        summary = {
            "method": method.name,
            "exact": shown,
            "best_s": None if best is None else formulas.shown(best, latex),
        }
        lines = facts([*shown.items(), ("s*", summary["best_s"] or "no closed form; predict finds it")])
        text = f"{method.name}, for each rank and H iterations:\n{lines}"
    else:
        require(method in METHODS, f"there is no method {method!r}.{suggestion(method, METHODS)}")
        (totals, best), summary = formulas.usual_totals(method), formulas.bounds(method, latex)
        text = bounds_text(summary)
    return Bounds(flops=totals["F"], words=totals["W"], messages=totals["L"], best_s=best, _text=text, _summary=summary)
