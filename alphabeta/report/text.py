"""Numbers with units, and tables."""

from collections.abc import Iterable, Sequence

_TIME_UNITS = {"h": 3600.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_SIZE_UNITS = {"GB": 1e9, "MB": 1e6, "kB": 1e3}
_ROUNDS_TO_ONE = 0.9995  # in three digits


def unit_of(seconds: float) -> tuple[str, float]:
    """The unit that suits this time, and its length in seconds."""
    for unit, length in _TIME_UNITS.items():
        if seconds >= _ROUNDS_TO_ONE * length:
            return unit, length
    return "ns", 1e-9


def duration(seconds: float) -> str:
    if not seconds:
        return "0"
    unit, length = unit_of(seconds)
    count = seconds / length
    if count >= 999:
        return f"{count:,.0f} {unit}"
    return f"{count:.3g} {unit}"


def interval(low: float, high: float) -> str:
    return f"{duration(low)} to {duration(high)}"


def factor(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def size(count: float) -> str:
    """Of so many bytes."""
    for unit, length in _SIZE_UNITS.items():
        if count >= length:
            return f"{count / length:.4g} {unit}"
    return f"{count:g} B"


def number(value: float) -> str:
    if float(value).is_integer() or abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:.4g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = ()) -> str:
    """Columns are right-aligned, except those listed in `left`."""
    texts = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(len(row[column]) for row in texts) for column in range(len(header))]
    lines = []
    for row in texts:
        cells = []
        for column, cell in enumerate(row):
            align = str.ljust if column in left else str.rjust
            cells.append(align(cell, widths[column]))
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def facts(labelled: Iterable[tuple[str, object]]) -> str:
    """Each value on a line, after its label."""
    labelled = list(labelled)
    width = max((len(label) for label, _ in labelled), default=0)
    return "\n".join(f"{label.ljust(width)}  {value}" for label, value in labelled)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(part for part in parts if part)
