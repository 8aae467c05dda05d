"""Labels: how they are written, and those that are words."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from alphabeta.kernels.arrays import Floats

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
USUAL_NAMES = ("label", "target", "class", "y")
_MISSING = re.compile(r"|[+-]?(nan|inf|infinity)|na|n/a|null|\?|#n/a|#div/0!|#(value|ref|num|null)!|#name\?", re.I)
_EMPTY = "the label is empty. Remove the row or fill it in."
_NUMBER = re.compile(NUMBER)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def as_number(cell: str) -> float | None:
    return float(cell) if _NUMBER.fullmatch(cell) else None


def shown(label: float | str) -> str:
    return label if isinstance(label, str) else repr(float(label) + 0.0).removesuffix(".0")


def plain_class(name: str) -> str:
    """One spelling for True, TRUE and 1, and one for their opposites."""
    return {"true": "1", "false": "0"}.get(name.casefold(), name)


def listing(labels: Sequence[float | str]) -> str:
    return ", ".join(map(shown, labels[:25])) + (", ..." if len(labels) > 25 else "")


def label_fault(cell: str, classes: bool, remedy: str = "Check --label and --header") -> str | None:
    number = as_number(cell)
    if is_missing(cell) or (number is not None and not math.isfinite(number)):
        return (
            f"the label {cell!r} is missing, or not a finite number. Remove the row or correct it." if cell else _EMPTY
        )
    if number is None and not classes:
        return f"the label {cell!r} is not a number. {remedy}, or solve for classes."
    return None


def class_names(cells: Iterable[str]) -> list[str] | None:
    """In order; None if every label is a number."""
    values = {cell if (number := as_number(cell)) is None else number for cell in cells}
    words = any(isinstance(value, str) for value in values)
    return sorted(map(shown, values), key=lambda name: (name.casefold(), name)) if words else None


def encoded(cells: Sequence[str], names: list[str] | None) -> Floats:
    """The numbers that they are, or their places among the names."""
    if names is None:
        return np.array(list(map(float, cells)))
    places = {name: place for place, name in enumerate(names)}
    return np.array([places[cell if (number := as_number(cell)) is None else shown(number)] for cell in cells], float)
