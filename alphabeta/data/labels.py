"""Which column holds the labels, and labels that are words."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from alphabeta.data.source import Reading
from alphabeta.data.text import NUMBER
from alphabeta.errors import require, suggestion
from alphabeta.kernels.arrays import Floats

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


def listing(labels: Sequence[float | str]) -> str:
    return ", ".join(map(shown, labels[:25])) + (", ..." if len(labels) > 25 else "")


def label_fault(cell: str, classes: bool) -> str | None:
    number = as_number(cell)
    if is_missing(cell) or (number is not None and not math.isfinite(number)):
        return (
            f"the label {cell!r} is missing, or not a finite number. Remove the row or correct it." if cell else _EMPTY
        )
    if number is None and not classes:
        return f"the label {cell!r} is not a number. Check --label and --header, or solve for classes."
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


def label_position(name: str, header: Sequence[str], width: int, reading: Reading, dropped: int = 0) -> int | None:
    """From 0; None if the labels are in another file, or if a model is applied to rows that have none.

    A user's numbers count the `dropped` columns of row names too.
    """
    like, folded = reading.like, [cell.casefold() for cell in header]
    if reading.labels:
        return None
    if reading.label is not None:
        return _named(name, header, width, reading.label, dropped)
    if like and like.label_name and like.label_name.casefold() in folded:
        return _named(name, header, width, like.label_name)
    known = like.columns if like else ()
    usual = [at for at, cell in enumerate(folded) if cell in USUAL_NAMES and header[at] not in known]
    if len(usual) > 1:  # beside a label, a y is usually a coordinate
        usual = [at for at in usual if folded[at] != "y"] or usual
    both = " and ".join(repr(header[at]) for at in usual)
    require(len(usual) < 2, f"{name} has the columns {both}. Say which holds the labels with --label.")
    if usual:
        return usual[0]
    if like and width == reading.features:
        return None
    return like.label_position if like and like.label_position is not None and like.label_position < width else 0


def doubts_about(name: str, header: Sequence[str], position: int | None, reading: Reading) -> list[str]:
    usual = [cell for cell in header if cell.casefold() in USUAL_NAMES[:-1]]
    if reading.labels and usual:
        return [f"{name}'s column {usual[0]!r} counts as a feature, since the labels are from {reading.labels}."]
    guessed = header and position == 0 and header[0].casefold() not in USUAL_NAMES
    if guessed and reading.label is None and not reading.like:
        return [f"the labels are taken from {name}'s first column, {header[0]!r}. --label names another."]
    return []


def _named(name: str, header: Sequence[str], width: int, label: str, dropped: int = 0) -> int:
    matches = [at for at, cell in enumerate(header) if cell == label]
    matches = matches or [at for at, cell in enumerate(header) if cell.casefold() == label.strip().casefold()]
    require(len(matches) < 2, f"{name} has {len(matches)} columns headed {label!r}. Give --label a column's number.")
    if matches:
        return matches[0]
    if not re.fullmatch(r"-?[0-9]{1,9}", label):
        require(header, f"{name} has no header, so no column {label!r}. Give --label a number from 1 to {width}.")
        require(False, f"{name} has no column {label!r}.{suggestion(label, header)} It has: {listing(header)}.")
    number = int(label) - dropped * (int(label) > 0)
    require(
        number and abs(number) <= width,
        f"--label counts {name}'s columns from {1 + dropped} to {width + dropped}; -1 is the last.",
    )
    return number - 1 if number > 0 else width + number
