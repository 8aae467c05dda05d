"""`alphabeta.validate`"""

import os
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import asdict

from alphabeta.api.results import Validation
from alphabeta.errors import require
from alphabeta.report.text import paragraphs
from alphabeta.report.theory import checks_text
from alphabeta.spec.families import rules_of
from alphabeta.spec.job import setting_text
from alphabeta.spec.plan import Plan
from alphabeta.storage.files import printable
from alphabeta.theory.checks import Check
from alphabeta.theory.described import DescribedTheory, Description
from alphabeta.theory.families import check_scaling, check_trace
from alphabeta.trace.format import Trace, read_trace
from alphabeta.trace.recording import Recording

_UNRELATED = "No scaling was checked: that needs runs on several ranks that differ only in s, or only in P."


class CheckedRun(NamedTuple):
    name: str
    about: str
    checks: list[Check]


def validate(*traces: Trace | Recording | str | os.PathLike[str], method: Description | None = None) -> Validation:
    """Holds runs' counts against the theorems, the exact counts and each other.

    traces: each a Trace or the path of one; or Recordings of your own method. Traces that differ only in s, or only
        in the ranks, are also checked for how their counts scale.
    method: the Description to hold Recordings against.
    """
    require(traces, "give at least one trace.")
    recordings = [one for one in traces if isinstance(one, Recording)]
    mixed = "Recordings need method=Description(...), and traces take none."
    if method:
        require(len(recordings) == len(traces) and isinstance(method, Description), mixed)
        return _validate_recordings(recordings, method)
    require(not recordings, mixed)
    read = {_name(one, place): as_trace(one) for place, one in enumerate(traces, start=1)}
    runs = [CheckedRun(name, _about(trace.plan), check_trace(trace)) for name, trace in read.items()]
    return _validation(runs, list(check_scaling(list(read.values()))), tried_scaling=len(read) > 1)


def as_trace(trace: Any) -> Trace:
    if isinstance(trace, Trace):
        return trace
    require(isinstance(trace, str | os.PathLike), f"{trace!r} is no trace. solve(..., trace=True) records one.")
    return read_trace(Path(trace))


def _validate_recordings(recordings: list[Recording], method: Description) -> Validation:
    theory = DescribedTheory(method)
    runs = []
    for place, recording in enumerate(recordings, start=1):
        runs.append(CheckedRun(f"recording {place}", recording.name, theory.check(recording)))
    return _validation(runs, [], tried_scaling=False)


def _name(trace: Any, place: int) -> str:
    if isinstance(trace, Trace):
        return f"trace {place}"
    return printable(trace)


def _about(plan: Plan) -> str:
    rules = rules_of(plan)
    parts = (rules.title, setting_text(rules.knobs), f"{plan.ranks} rank(s)")
    return ", ".join(filter(None, parts))


def _validation(runs: list[CheckedRun], scaling: list[Check], tried_scaling: bool) -> Validation:
    checks = []
    entries = []
    sections = []
    for run in runs:
        checks += run.checks
        entries += [asdict(check) | {"trace": run.name} for check in run.checks]
        sections.append(checks_text(f"{run.name}: {run.about}", run.checks))
    if scaling:
        checks += scaling
        entries += [asdict(check) | {"trace": None} for check in scaling]
        sections.append(checks_text("Across the traces", scaling))
    elif tried_scaling:
        sections.append(_UNRELATED)
    failed = [check for check in checks if not check.ok]
    if failed:
        sections.append(f"{len(failed)} of {len(checks)} checks FAILED.")
    else:
        sections.append(f"All {len(checks)} checks passed.")
    summary = {"ok": not failed, "checks": entries}
    return Validation(ok=not failed, checks=checks, _text=paragraphs(*sections), _summary=summary)
