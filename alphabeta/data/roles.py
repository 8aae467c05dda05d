"""Which column of a table or matrix holds the labels, and which columns are left out."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from alphabeta.data.labels import USUAL_NAMES, listing
from alphabeta.data.source import Origin, Reading
from alphabeta.errors import require, suggestion
from alphabeta.kernels.arrays import Floats

_IDENTIFIER = re.compile(r"(?i:(.*[_ .-])?id|index)|.*[a-z]I[Dd]|Unnamed: 0")
_MANY_ROWS = 10  # fewer labels may count up by chance


class Roles(NamedTuple):
    """Places count from 0, after any row names."""

    dropped: tuple[tuple[int, str], ...] = ()  # the place and heading of each column that is left out, in order
    header: tuple[str, ...] = ()  # of the others
    width: int = 0  # how many those are
    position: int | None = None  # of the labels among them, if they are there
    label_column: int | None = None  # as the user counts


def roles_of(name: str, header: Sequence[str], width: int, reading: Reading, row_names: int = 0) -> Roles:
    """A user's numbers count the `row_names` column too, which `header` and `width` do not."""
    places = {_named(name, header, width, "--drop", column, row_names) for column in reading.drop}
    places |= _dropped_in_training(name, header, width, reading, reading.like) if reading.like else set()
    kept = [at for at in range(width) if at not in places]
    headings = tuple(header[at] for at in kept) if header else ()
    if reading.label is None:
        position = None if reading.labels else _usual_position(name, headings, len(kept), reading)
    else:
        place = _named(name, header, width, "--label", reading.label, row_names)
        require(
            place in kept, f"{name}'s column {reading.label!r} cannot hold the labels and be left out. Name another."
        )
        position = kept.index(place)
    require(
        not places or len(kept) > (position is not None), f"{name} has no features left. Give --drop fewer columns."
    )
    dropped = tuple((at, header[at] if header else "") for at in sorted(places))
    return Roles(dropped, headings, len(kept), position, None if position is None else kept[position] + row_names + 1)


def _dropped_in_training(name: str, header: Sequence[str], width: int, reading: Reading, like: Origin) -> set[int]:
    if header and like.columns:
        headings = like.dropped_names
        return {at for at, cell in enumerate(header) if cell in headings}
    if not like.dropped or reading.drop or width == reading.features:
        return set()
    if width == reading.features + len(like.dropped) + (like.label_position is not None):  # as in training
        return {at for at, _ in like.dropped}
    require(
        reading.label is not None,
        f"the model left columns out in training, and {name} has other columns than it had then. "
        "Name those to leave out with --drop, or the labels' with --label.",
    )
    return set()


def _usual_position(name: str, header: Sequence[str], width: int, reading: Reading) -> int | None:
    like, folded = reading.like, [cell.casefold() for cell in header]
    if like and like.label_name and like.label_name.casefold() in folded:
        return _named(name, header, width, "--label", like.label_name)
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


def guessed(roles: Roles, reading: Reading) -> bool:
    """Whether the first column holds the labels only because neither the user, a heading nor a model says which."""
    like, header = reading.like, roles.header
    remembered = like and (like.label_position == 0 or (header and like.columns))
    known = (*USUAL_NAMES, like.label_name.casefold()) if like and like.label_name else USUAL_NAMES
    headed = header and header[0].casefold() in known
    return roles.position == 0 and reading.label is None and not (remembered or headed)


def doubts_about(name: str, roles: Roles, reading: Reading) -> list[str]:
    """The guesses that deserve a warning."""
    header, doubts = roles.header, []
    usual = [cell for cell in header if cell.casefold() in USUAL_NAMES[:-1]]
    if reading.labels and usual:
        doubts.append(f"{name}'s column {usual[0]!r} counts as a feature, since the labels are from {reading.labels}.")
    if guessed(roles, reading) and (header or reading.like):
        heading = f", {header[0]!r}" if header else ""
        doubts.append(f"the labels are taken from {name}'s first column{heading}. --label names another.")
    if reading.like:
        return doubts
    if ids := [cell for at, cell in enumerate(header) if at != roles.position and _IDENTIFIER.fullmatch(cell)]:
        doubts.append(
            f"{name}'s column {ids[0]!r} counts as a feature. If it only names the rows, --drop leaves it out."
        )
    return doubts


def doubts_about_labels(name: str, labels: Floats) -> list[str]:
    """For labels that the user did not point to."""
    counts = len(labels) >= _MANY_ROWS and labels[0] in (0, 1) and (np.diff(labels) == 1).all()
    advice = "If they are row numbers, name the real ones with --label, and leave these out."
    return [f"{name}'s labels count up from {labels[0]:g} to {labels[-1]:g}. {advice}"] if counts else []


def _named(name: str, header: Sequence[str], width: int, flag: str, column: str, row_names: int = 0) -> int:
    matches = [at for at, cell in enumerate(header) if cell == column]
    matches = matches or [at for at, cell in enumerate(header) if cell.casefold() == column.strip().casefold()]
    require(len(matches) < 2, f"{name} has {len(matches)} columns headed {column!r}. Give {flag} a column's number.")
    if matches:
        return matches[0]
    if not re.fullmatch(r"-?[0-9]{1,9}", column):
        require(header, f"{name} has no header, so no column {column!r}. Give {flag} a number from 1 to {width}.")
        require(False, f"{name} has no column {column!r}.{suggestion(column, header)} It has: {listing(header)}.")
    number = int(column) - row_names * (int(column) > 0)
    require(
        number and abs(number) <= width,
        f"{flag} counts {name}'s columns from {1 + row_names} to {width + row_names}; -1 is the last.",
    )
    return number - 1 if number > 0 else width + number
