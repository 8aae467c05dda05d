"""The groups of features that a group lasso penalises together."""

from pathlib import Path

import numpy as np

from alphabeta.data.capacity import MAX_INDEX
from alphabeta.data.labels import class_names, is_missing
from alphabeta.errors import InputError, require
from alphabeta.kernels.arrays import Ints
from alphabeta.spec.options import named
from alphabeta.storage.files import read_text


def read_groups(spec: str, features: int, least: int | None = None) -> Ints:
    """`spec` is one size for all groups, a list of sizes, or a file that names each feature's group.

    If `features` is only an estimate, a list or a file may have any number from `least` up.
    """
    parts = spec.split(",")
    if all(part.strip().isdecimal() for part in parts):
        return _groups_of_sizes([int(part) for part in parts], features, least)
    return _groups_in_file(spec, features, least)


def _check_count(claim: str, count: int, features: int, least: int | None, unit: str = "") -> None:
    if least is None:
        require(count == features, f"{claim}, but there are {features}{unit}.")
    else:
        require(count >= least, f"{claim}, but there are at least {least}{unit}.")
        require(count <= MAX_INDEX, f"{claim}, but there can be at most {MAX_INDEX}{unit}.")


def _groups_of_sizes(sizes: list[int], features: int, least: int | None) -> Ints:
    require(min(sizes) > 0, f"{named('groups')}: a group needs at least one feature.")
    if len(sizes) == 1:
        return np.arange(features) // min(sizes[0], features)
    _check_count(f"{named('groups')} adds up to {sum(sizes)}", sum(sizes), features, least, " features")
    return np.repeat(np.arange(len(sizes)), sizes)


def _groups_in_file(file: str, features: int, least: int | None) -> Ints:
    """They are numbered in the order in which their names first come."""
    names = []
    for line in read_text(Path(file)).splitlines():
        uncommented = line.partition("#")[0]
        names += uncommented.replace(",", " ").replace(";", " ").split()
    _check_count(f"{file} names {len(names)} features' groups", len(names), features, least)
    _refuse_missing(file, names)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return np.array([numbers[name] for name in names])


def _refuse_missing(file: str, names: list[str]) -> None:
    """Among numbers, a NaN would pass for one more group. Among words, an NA may well be a name."""
    cells = [name.strip('"') for name in names]
    given = {cell for cell in set(cells) if not is_missing(cell)}
    are_numbers = bool(given) and class_names(given) is None
    for feature, cell in enumerate(cells, start=1):
        if not cell or (are_numbers and cell not in given):
            raise InputError(f"{file} gives feature {feature} no group, but {names[feature - 1]}. Give each one.")


def group_sizes(groups: Ints | None) -> list[int] | None:
    return None if groups is None else np.bincount(groups).tolist()
