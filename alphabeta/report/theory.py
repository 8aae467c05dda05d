"""Bounds and checks as text."""

from collections.abc import Iterator
from typing import Any

from alphabeta.report.text import facts, number, paragraphs, table
from alphabeta.theory.checks import Check


def check_rows(checks: list[Check]) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for check in checks:
        rank = "" if check.rank is None else check.rank
        rows.append((check.name, number(check.measured), _expected(check), rank, _verdict(check)))
    return rows


def checks_text(title: str, checks: list[Check]) -> str:
    listed = table(("check", "measured", "expected", "rank", ""), check_rows(checks), left=[0, 4])
    differences = [f"{check.name}: {check.note}." for check in checks if check.differs]
    return paragraphs(title, listed, "\n".join(differences))


def _verdict(check: Check) -> str:
    if not check.ok:
        return "FAILED"
    if check.differs:
        return "differs"
    return "ok"


def _expected(check: Check) -> str:
    if check.low == check.high:
        return number(check.expected)
    if check.low == 0:
        return f"<= {number(check.expected if check.differs else check.high)}"
    return f"{number(check.low)} to {number(check.high)}"


def bounds_text(bounds: dict[str, Any]) -> str:
    title = f"{bounds['method']}: {bounds['title']}"
    if bounds["paper"]:
        title += f"\n{bounds['paper']}"
    sections = [title]
    for layout in bounds["layouts"]:
        sections.extend(_layout_sections(layout))
    return paragraphs(*sections, facts(bounds["symbols"].items()), bounds["assumptions"])


def _layout_sections(layout: dict[str, Any]) -> Iterator[str]:
    variant = f", and {layout['variant']}" if "variant" in layout else ""
    yield f"== With the {layout['layout']} split{variant} =="
    for theorem in layout["published"]:
        lines = [(name, f"O({bound})") for name, bound in theorem["bounds"].items()]
        lines += [("left out", f"{term['of']}: {term['term']}; {term['why']}") for term in theorem["omitted"]]
        yield f"Published, {theorem['name']}:\n{facts(lines)}"
    if "equations" in layout:
        yield f"Published equations:\n{facts(layout['equations'].items())}"
    lines = list(layout["exact"].items())
    if layout["best_s"]:
        lines.append(("s*", layout["best_s"]))
    yield f"Exact, for each rank:\n{facts(lines)}"


def described_bounds_text(bounds: dict[str, Any]) -> str:
    lines = list(bounds["exact"].items())
    lines.append(("s*", bounds["best_s"] or "no closed form; predict finds it"))
    return f"{bounds['method']}, for each rank and H iterations:\n{facts(lines)}"
