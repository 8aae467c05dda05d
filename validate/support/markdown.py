"""Picking rows, and writing them as Markdown."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from support.script import Row


def where(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if wanted.items() <= row.items()]


def distinct(rows: Iterable[Row], key: str) -> list[Any]:
    """In the order of their first appearance."""
    return list(dict.fromkeys(row[key] for row in rows))


def grouped(rows: Iterable[Row], *keys: str) -> dict[tuple, list[Row]]:
    groups: dict[tuple, list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def table(header: Sequence[object], lines: Iterable[Sequence[object]]) -> str:
    rule = "|" + "---|" * len(header)
    return "\n".join([_line(header), rule, *map(_line, lines)])


def _line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def with_notes(block: str, *sentences: str) -> str:
    """A table, and a paragraph under it."""
    if not sentences:
        return block
    return f"{block}\n\n{paragraph(' '.join(sentences))}"


def paragraph(text: str) -> str:
    return textwrap.fill(text, 120, break_long_words=False, break_on_hyphens=False)


def listed(words: Sequence[str]) -> str:
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} and {words[-1]}"


def span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def percent(share: float) -> str:
    if abs(share) < 0.0995:
        return f"{share:.1%}"
    return f"{share:,.0%}"


def times(ratio: float) -> str:
    if ratio < 1.095:
        return f"{ratio:.2f}x"
    if ratio < 19.95:
        return f"{ratio:.1f}x"
    return f"{ratio:,.0f}x"


def duration(seconds: float) -> str:
    for unit, length in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= 0.9995 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def megabytes(count: float) -> str:
    return f"{count / 1e6:,.0f} MB"


def small(value: float) -> str:
    return "0" if value == 0 else f"{value:.1e}"


def setting(values: Sequence[int]) -> str:
    return ", ".join(map(str, values))
