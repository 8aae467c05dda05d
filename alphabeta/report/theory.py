"""Bounds and checks as text."""

from typing import Any

from alphabeta.report.text import facts, number, paragraphs, table
from alphabeta.theory.verdict import Check


def check_rows(checks: list[Check]) -> list[tuple[object, ...]]:
    return [
        (check.name, number(check.measured), _expected(check), "" if check.rank is None else check.rank,
         "FAILED" if not check.ok else "differs" if check.differs else "ok")
        for check in checks
    ]  # fmt: skip


def checks_text(title: str, checks: list[Check]) -> str:
    rows = check_rows(checks)
    differences = [f"{check.name}: {check.note}." for check in checks if check.differs]
    return paragraphs(
        title, table(("check", "measured", "expected", "rank", ""), rows, left=[0, 4]), "\n".join(differences)
    )


def _expected(check: Check) -> str:
    if check.low == check.high:
        return number(check.expected)
    if check.low == 0:
        return f"<= {number(check.expected if check.differs else check.high)}"
    return f"{number(check.low)} to {number(check.high)}"


def bounds_text(bounds: dict[str, Any]) -> str:
    sections = [f"{bounds['method']}: {bounds['title']}\n{bounds['paper']}"]
    for layout in bounds["layouts"]:
        sections.append(f"== With the {layout['layout']} split ==")
        for theorem in layout["published"]:
            lines = [(name, f"O({bound})") for name, bound in theorem["bounds"].items()]
            lines += [("left out", f"{term['of']}: {term['term']}; {term['why']}") for term in theorem["omitted"]]
            sections.append(f"Published, {theorem['name']}:\n{facts(lines)}")
        if "equations" in layout:
            sections.append("Published equations:\n" + facts(layout["equations"].items()))
        lines = [*layout["exact"].items(), *([("s*", layout["best_s"])] if layout["best_s"] else [])]
        sections.append(f"Exact, for each rank:\n{facts(lines)}")
    return paragraphs(*sections, facts(bounds["symbols"].items()), bounds["assumptions"])
