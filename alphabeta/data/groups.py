"""The groups of features that a group lasso penalises together."""

from pathlib import Path

import numpy as np

from alphabeta.errors import require
from alphabeta.kernels.arrays import Ints
from alphabeta.storage.files import read_text


def read_groups(spec: str, features: int) -> Ints:
    """`spec` is one size for all groups, a list of sizes, or a file that names each feature's group."""
    if all(part.strip().isdecimal() for part in spec.split(",")):
        sizes = [int(part) for part in spec.split(",")]
        require(min(sizes) > 0, "--groups: a group needs at least one feature.")
        if len(sizes) == 1:
            return np.arange(features) // min(sizes[0], features)
        require(sum(sizes) == features, f"--groups adds up to {sum(sizes)}, but there are {features} features.")
        return np.repeat(np.arange(len(sizes)), sizes)
    lines = (line.partition("#")[0] for line in read_text(Path(spec)).splitlines())
    names = " ".join(lines).replace(",", " ").replace(";", " ").split()
    require(len(names) == features, f"{spec} names {len(names)} features' groups, but there are {features}.")
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])


def group_sizes(groups: Ints | None) -> list[int] | None:
    return None if groups is None else np.bincount(groups).tolist()
