"""The groups of features that a group lasso penalises together."""

from pathlib import Path

import numpy as np

from alphabeta.errors import require
from alphabeta.kernels.arrays import Ints
from alphabeta.spec.options import named
from alphabeta.storage.files import read_text


def read_groups(spec: str, features: int) -> Ints:
    """`spec` is one size for all groups, a list of sizes, or a file that names each feature's group."""
    parts = spec.split(",")
    if all(part.strip().isdecimal() for part in parts):
        return _groups_of_sizes([int(part) for part in parts], features)
    return _groups_in_file(spec, features)


def _groups_of_sizes(sizes: list[int], features: int) -> Ints:
    require(min(sizes) > 0, f"{named('groups')}: a group needs at least one feature.")
    if len(sizes) == 1:
        return np.arange(features) // min(sizes[0], features)
    require(sum(sizes) == features, f"{named('groups')} adds up to {sum(sizes)}, but there are {features} features.")
    return np.repeat(np.arange(len(sizes)), sizes)


def _groups_in_file(file: str, features: int) -> Ints:
    """They are numbered in the order in which their names first come."""
    names = []
    for line in read_text(Path(file)).splitlines():
        uncommented = line.partition("#")[0]
        names += uncommented.replace(",", " ").replace(";", " ").split()
    require(len(names) == features, f"{file} names {len(names)} features' groups, but there are {features}.")
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return np.array([numbers[name] for name in names])


def group_sizes(groups: Ints | None) -> list[int] | None:
    return None if groups is None else np.bincount(groups).tolist()
