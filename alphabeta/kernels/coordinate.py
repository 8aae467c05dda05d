"""Coordinate steps on the weights of rows, where vector = Σ weight · row and the rest of the objective separates."""

import math
from typing import NamedTuple

import numpy as np

from alphabeta.kernels.arrays import Bytes, Floats, Indices, Ints
from alphabeta.kernels.elementary import exp
from alphabeta.kernels.jit import compiled, fused, inlined
from alphabeta.kernels.native import prefetch
from alphabeta.kernels.order import LONGEST_REST
from alphabeta.kernels.rows import NEAR_WORDS, Rows, add, add_atomically, dot, prefetch_columns, prefetch_row
from alphabeta.kernels.tally import EVENTS, FLOPS, PRODUCTS, SIGMOID_FLOPS, STEPS, UPDATE, UPDATES

PRIMAL, SQUARED, HINGE, SQUARED_HINGE, LOGISTIC = range(5)  # the last four are dual
_ROWS_AHEAD = 6  # how many visits early a row is prefetched
_ITEMS_AHEAD = 16  # and an item's own numbers, which say where its row is


class Coordinates(NamedTuple):
    """One rank's items. A step minimises m times the objective in the primal, and 1/λ times it in the dual."""

    rows: Rows
    weights: Floats
    targets: Floats
    norms: Floats  # squared
    rested: Bytes  # empty unless items that do not move sit out epochs
    kind: int
    cost: float  # C = 1/(λm)
    l1: float
    l2: float
    penalised: int  # how many of the first items are
    overstep: float  # a step takes the curvature to be this many times less; below 2 it still descends


@inlined
def _primal_step(own: Coordinates, item: int, old: float, slope: float, curvature: float, tally: Ints) -> float:
    l1 = l2 = 0.0
    if item < own.penalised:
        l1 = own.l1
        l2 = own.l2
    pull = curvature * old - slope
    tally[STEPS, FLOPS] += 5
    if curvature > 1e-290:
        return (pull - min(max(pull, -l1), l1)) / (curvature + l2)
    return 0.0


@fused
def _logistic_step(share: float, margin: float, curvature: float) -> float:
    """Towards the share that is right for this margin, as far as the entropy's least curvature on the way allows.

    That always ascends, is Newton's step near the optimum, and takes one exponential and no logarithm.
    """
    goal = 1.0 / (1.0 + exp(margin))
    flattest = min(max(0.5, min(share, goal)), max(share, goal))
    return share + (goal - share) / (1.0 + curvature * flattest * (1.0 - flattest))


@fused
def _dual_step(own: Coordinates, target: float, old: float, score: float, curvature: float, tally: Ints) -> float:
    softness = 1.0 / own.cost
    if own.kind == LOGISTIC:
        tally[STEPS, FLOPS] += SIGMOID_FLOPS + 13
        return target * own.cost * _logistic_step(old * target * softness, target * score, curvature * own.cost)
    if own.kind == SQUARED:
        tally[STEPS, FLOPS] += 7
        return old + (target - score - softness * old) * (1.0 / (curvature + softness))
    if own.kind == HINGE:
        shift = 0.0
        ceiling = own.cost
    else:
        shift = 0.5 * softness
        ceiling = math.inf
    tally[STEPS, FLOPS] += 9
    # An empty row has no curvature under the hinge: the step is infinite, and ends at the ceiling.
    free = old + (target - score - shift * old) * (1.0 / (curvature + shift))
    return target * min(max(target * free, 0.0), ceiling)


@compiled
def visit(
    own: Coordinates, order: Indices, vector: Floats, stiffness: float, atomic: bool, slight: float, tally: Ints
) -> float:
    """A step on each of these items. The vector takes each change `stiffness` times, to allow for the others'.

    Returns the sum of the moves' squared lengths. An item whose own is at most `slight` rests longer.
    """
    if own.rows.dense:  # two copies of the loop, each without the other's branches and registers
        return _visit(own, order, vector, stiffness, atomic, slight, tally)
    return _visit(own, order, vector, stiffness, atomic, slight, tally)


@inlined
def _visit(
    own: Coordinates, order: Indices, vector: Floats, stiffness: float, atomic: bool, slight: float, tally: Ints
) -> float:
    rows = own.rows
    last = len(order) - 1
    moved = 0.0
    scattered = not rows.dense and len(vector) > NEAR_WORDS
    bend = stiffness / own.overstep
    for place in range(len(order)):
        coming = order[np.uint64(min(place + _ITEMS_AHEAD, last))]
        prefetch(rows.starts, coming)
        prefetch(own.weights, coming)
        prefetch(own.targets, coming)
        prefetch(own.norms, coming)
        prefetch(own.rested, coming)
        prefetch_row(rows, order[np.uint64(min(place + _ROWS_AHEAD, last))])
        if scattered:
            prefetch_columns(rows, order[np.uint64(min(place + 2, last))], vector)
        item = order[place]
        product = dot(rows, item, vector, tally, PRODUCTS)
        old = own.weights[item]
        curvature = bend * own.norms[item]
        if own.kind == PRIMAL:
            new = _primal_step(own, item, old, product, curvature, tally)
        else:
            new = _dual_step(own, own.targets[item], old, product, curvature, tally)
        tally[STEPS, FLOPS] += 1
        if new != old:
            own.weights[item] = new
            tally[EVENTS, UPDATES] += 1
            if atomic:
                add_atomically(rows, item, stiffness * (new - old), vector, tally, UPDATE)
            else:
                add(rows, item, stiffness * (new - old), vector, tally, UPDATE)
        if len(own.rested):
            move = (new - old) * (new - old) * curvature
            longer = min(own.rested[item] + 1, LONGEST_REST)
            rest = longer * (move <= slight)  # a product, since a branch here would often be mispredicted
            moved += move
            if slight or rest or own.rested[item]:  # a needless write would take the cache line from another core
                own.rested[item] = rest
            tally[STEPS, FLOPS] += 3
    return moved
