"""`alphabeta.validate`"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from alphabeta.api.results import Validation
from alphabeta.errors import require
from alphabeta.report.text import paragraphs
from alphabeta.report.theory import checks_text
from alphabeta.spec.job import setting_text
from alphabeta.spec.plan import Plan
from alphabeta.storage.files import printable
from alphabeta.theory.check import check_trace
from alphabeta.theory.check_described import check_recording
from alphabeta.theory.check_scaling import check_scaling
from alphabeta.theory.described import Description
from alphabeta.theory.verdict import Check
from alphabeta.trace.format import Trace, read_trace
from alphabeta.trace.recording import Recording

if TYPE_CHECKING:
    from alphabeta.api.inputs import PathLike


def validate(*traces: "Trace | Recording | PathLike", method: Description | None = None) -> Validation:
    """Holds traces against the theorems, the exact counts and each other; or Recordings against their `method`."""
    require(traces, "give at least one trace.")
    own = [one for one in traces if isinstance(one, Recording)]
    require(len(own) == len(traces) * bool(method), "Recordings need method=Description(...), and traces take none.")
    if method:
        found = [(f"recording {at + 1}", one.name, check_recording(one, method)) for at, one in enumerate(own)]
        return _validation(found, None)
    read = {_name(one, at): as_trace(one) for at, one in enumerate(traces)}
    found = [(name, _about(trace.plan), check_trace(trace)) for name, trace in read.items()]
    return _validation(found, list(check_scaling(list(read.values()))) if len(read) > 1 else None)


def _name(trace: Any, place: int) -> str:
    return f"trace {place + 1}" if isinstance(trace, Trace) else printable(trace)


def as_trace(trace: Any) -> Trace:
    require(isinstance(trace, Trace | str | os.PathLike), f"{trace!r} is no trace. solve(..., trace=True) records one.")
    return trace if isinstance(trace, Trace) else read_trace(Path(trace))


def _about(plan: Plan) -> str:
    return f"{plan.job.method}, {setting_text(plan.knobs)}, {plan.ranks} rank(s)"


def _validation(found: list[tuple[str, str, list[Check]]], scaling: list[Check] | None) -> Validation:
    named: list[tuple[str | None, Check]] = [(name, check) for name, _, checks in found for check in checks]
    named += [(None, check) for check in scaling or ()]
    failed = sum(not check.ok for _, check in named)
    sections = [checks_text(f"{name}: {about}", checks) for name, about, checks in found]
    if scaling is not None:
        unrelated = "No scaling was checked: that needs runs on several ranks that differ only in s, or only in P."
        sections.append(checks_text("Across the traces", scaling) if scaling else unrelated)
    verdict = f"{failed} of {len(named)} checks FAILED." if failed else f"All {len(named)} checks passed."
    summary = {"ok": not failed, "checks": [asdict(check) | {"trace": name} for name, check in named]}
    checks = [check for _, check in named]
    return Validation(ok=not failed, checks=checks, _text=paragraphs(*sections, verdict), _summary=summary)
