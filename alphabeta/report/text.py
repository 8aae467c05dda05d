"""Numbers with units, and tables."""

from collections.abc import Iterable, Sequence


def unit_of(seconds: float) -> tuple[str, float]:
    """The unit that suits this time, and its length in seconds."""
    units = (("h", 3600.0), ("s", 1.0), ("ms", 1e-3), ("us", 1e-6))
    return next((unit for unit in units if seconds >= 0.9995 * unit[1]), ("ns", 1e-9))


def duration(seconds: float) -> str:
    unit, size = unit_of(seconds)
    return (
        f"{seconds / size:,.0f} {unit}" if seconds / size >= 999 else f"{seconds / size:.3g} {unit}" if seconds else "0"
    )


def size(count: float) -> str:
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= factor:
            return f"{count / factor:.4g} {unit}"
    return f"{count:g} B"


def number(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() or abs(value) >= 1000 else f"{value:.4g}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = ()) -> str:
    """Columns are right-aligned, except those listed in `left`."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    lines = (
        "  ".join(cell.ljust(widths[at]) if at in left else cell.rjust(widths[at]) for at, cell in enumerate(row))
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def facts(pairs: Iterable[tuple[str, object]]) -> str:
    pairs = list(pairs)
    width = max((len(name) for name, _ in pairs), default=0)
    return "\n".join(f"{name.ljust(width)}  {value}" for name, value in pairs)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))
