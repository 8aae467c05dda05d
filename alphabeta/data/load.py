"""From a user's DATA and job to a data set, its targets and its groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from alphabeta.data.dataset import Dataset
from alphabeta.data.groups import group_sizes, read_groups
from alphabeta.data.labels import as_number, listing, shown
from alphabeta.data.read import read_data
from alphabeta.data.source import Reading, require_same_content
from alphabeta.errors import require
from alphabeta.kernels.arrays import Floats, Ints
from alphabeta.parallel.world import World
from alphabeta.spec.families import make_plan
from alphabeta.spec.job import Job
from alphabeta.spec.plan import Plan

REST = "rest"  # the class of all that is not the positive one
MAX_SCALE = 1e50  # the solvers form fourth powers of the values, and sums of those


@dataclass
class Instance:
    """A data set as one problem sees it."""

    data: Dataset
    targets: Floats  # the labels; -1 and +1 for a classifier
    classes: Any  # the labels, numbers or words, that -1 and +1 stand for; None for regression
    groups: Ints | None  # each feature's group, numbered from 0
    against_rest: bool = False

    def plan(self, job: Job, ranks: int) -> Plan:
        return make_plan(job, self.data.shape, ranks, group_sizes(self.groups))

    @property
    def members(self) -> Ints | None:
        """The features, group by group."""
        return None if self.groups is None else np.argsort(self.groups, kind="stable")


def load(source: str, job: Job, world: World, reading: Reading | None = None, positive: str | None = None) -> Instance:
    data = read_data(source, world, (reading or Reading())._replace(classes=job.classifies))
    return instance_of(data, job, world, positive)


def instance_of(data: Dataset, job: Job, world: World, positive: str | None = None) -> Instance:
    with world.together():
        groups = read_groups(job.groups, data.shape.features) if job.groups else None
    if job.groups:
        require_same_content("the groups' file", job.groups, groups, world)
    with world.together():
        _check_scale(f"{data.name}'s values", data.largest)
        if job.classifies:
            return _two_classes(data, job, positive, groups)
        _check_scale(f"{data.name}'s labels", float(np.abs(data.labels).max()))
        return Instance(data, data.labels, None, groups)


def _check_scale(what: str, largest: float) -> None:
    sound = not largest or 1 / MAX_SCALE <= largest <= MAX_SCALE
    limits = f"from {1 / MAX_SCALE:g} to {MAX_SCALE:g}"
    require(
        sound, f"{what} reach {largest:.3g}; their products would overflow or vanish. Rescale the largest to {limits}."
    )


def _two_classes(data: Dataset, job: Job, positive: str | None, groups: Ints | None) -> Instance:
    codes = np.unique(data.labels)
    classes = codes if data.class_names is None else np.array(data.class_names)
    has = f"{job.problem} needs two classes, and {data.name} has {len(codes):,}: {listing(classes.tolist())}."
    column = " If those are not the labels, name their column with --label." * (data.origin.label_position is not None)
    require(len(codes) > 1, f"{has} Add samples of another class.{column}")
    require(len(codes) == 2 or positive is not None, f"{has} Train one against the rest with --positive CLASS.{column}")
    names, chosen = list(map(shown, classes.tolist())), len(codes) - 1
    if positive is not None:
        name = positive.strip() if (number := as_number(positive.strip())) is None else shown(number)
        require(name in names, f"--positive {positive} is none of {data.name}'s classes: {listing(names)}.")
        chosen = names.index(name)
    pair = (
        classes[[1 - chosen, chosen]]
        if len(codes) == 2
        else np.array([REST + "*" * (names[chosen] == REST), names[chosen]])
    )
    return Instance(data, np.where(data.labels == codes[chosen], 1.0, -1.0), pair, groups, len(codes) > 2)
