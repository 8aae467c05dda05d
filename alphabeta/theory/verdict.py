"""One comparison of a measured count with what theory expects."""

from collections.abc import Iterable

from msgspec import Struct


class Check(Struct):
    name: str
    ok: bool
    measured: float
    expected: float
    low: float  # the range that passes
    high: float
    rank: int | None = None
    differs: bool = False  # it passes only with a term that the paper leaves out
    note: str = ""


def within(name: str, measured: float, expected: float, low: float, high: float, rank: int | None = None) -> Check:
    return Check(name, bool(low <= measured <= high), measured, expected, low, high, rank)


def exactly(name: str, measured: float, expected: float, rank: int | None = None) -> Check:
    return within(name, measured, expected, expected, expected, rank)


def worst_of_each(checks: Iterable[Check]) -> list[Check]:
    """For each name: a rank that fails if any does, else the one with the highest count."""
    by_name: dict[str, list[Check]] = {}
    for check in checks:
        by_name.setdefault(check.name, []).append(check)
    return [max(alike, key=lambda check: (not check.ok, check.differs, check.measured)) for alike in by_name.values()]
