"""From a user's DATA and job to a data set, its targets and its groups."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alphabeta.data.dataset import Dataset
from alphabeta.data.libsvm import read_libsvm
from alphabeta.data.synthetic import PREFIX, synthesise
from alphabeta.errors import require
from alphabeta.files import read_text
from alphabeta.job import Job, Plan, plan
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World


@dataclass
class Instance:
    """A data set as one problem sees it."""

    data: Dataset
    targets: Floats  # the labels; -1 and +1 for a classifier
    classes: Floats | None  # the labels that -1 and +1 stand for
    groups: Ints | None  # each feature's group, numbered from 0

    def plan(self, job: Job, ranks: int) -> Plan:
        return plan(job, self.data.shape, ranks, group_sizes(self.groups))

    @property
    def members(self) -> Ints | None:
        """The features, group by group."""
        return None if self.groups is None else np.argsort(self.groups, kind="stable")


def group_sizes(groups: Ints | None) -> list[int] | None:
    return None if groups is None else np.bincount(groups).tolist()


def read_data(source: str, world: World, classes: bool, index_base: int | None = None) -> Dataset:
    if source.startswith(PREFIX):
        return synthesise(source, world, classes)
    return read_libsvm(Path(source), world, index_base)


def load(source: str, job: Job, world: World) -> Instance:
    return instance_of(read_data(source, world, job.classifies), job, world)


def instance_of(data: Dataset, job: Job, world: World) -> Instance:
    with world.together():
        groups = read_groups(job.groups, data.shape.features) if job.groups else None
        classes = _two_classes(data, job) if job.classifies else None
    targets = data.labels if classes is None else np.where(data.labels == classes[1], 1.0, -1.0)
    return Instance(data, targets, classes, groups)


def _two_classes(data: Dataset, job: Job) -> Floats:
    classes = np.unique(data.labels)
    listed = ", ".join(f"{label:g}" for label in classes[:25]) + (", ..." if len(classes) > 25 else "")
    require(
        len(classes) == 2,
        f"{job.problem} needs two classes, and {data.name} has {len(classes)}: {listed}. "
        "Relabel the data, or use a regression problem.",
    )
    return classes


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
