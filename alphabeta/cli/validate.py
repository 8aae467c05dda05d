from argparse import Namespace

import msgspec

from alphabeta.cli import common
from alphabeta.job import Plan
from alphabeta.report.text import paragraphs
from alphabeta.report.theory import checks_text
from alphabeta.theory.check import check_trace
from alphabeta.theory.check_scaling import check_scaling
from alphabeta.trace.format import read_trace


def run(arguments: Namespace) -> int:
    traces = {common.printable(path): read_trace(path) for path in arguments.traces}
    found = {name: check_trace(trace) for name, trace in traces.items()}
    scaling = list(check_scaling(list(traces.values())))
    checks = [msgspec.structs.asdict(check) | {"trace": name} for name, ones in found.items() for check in ones]
    checks += [msgspec.structs.asdict(check) | {"trace": None} for check in scaling]
    failed = sum(not check["ok"] for check in checks)

    def text() -> str:
        sections = [checks_text(f"{name}: {_about(trace.plan)}", found[name]) for name, trace in traces.items()]
        if len(traces) > 1:
            unrelated = "No scaling was checked: that needs runs on several ranks that differ only in s, or only in P."
            sections.append(checks_text("Across the traces", scaling) if scaling else unrelated)
        return paragraphs(
            *sections, f"{failed} of {len(checks)} checks FAILED." if failed else f"All {len(checks)} checks passed."
        )

    common.emit(arguments, {"ok": not failed, "checks": checks}, text)
    return int(failed > 0)


def _about(plan: Plan) -> str:
    return ", ".join(
        [plan.job.method, *(f"{name} = {value}" for name, value in plan.knobs.items()), f"{plan.ranks} rank(s)"]
    )
