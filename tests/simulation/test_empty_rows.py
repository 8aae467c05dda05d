"""On many ranks most sparse rows have no entry on a rank, which changes a round's fixed costs."""

import math

import pytest

import alphabeta
from alphabeta.machine.compute import KERNELS, Work
from alphabeta.machine.description import Rate
from alphabeta.simulation.rounds import Share, round_model
from alphabeta.spec.families import checked, make_plan
from alphabeta.spec.job import Job, Shape

ITERATIONS = 80


def machine_with_only(kernel):
    """It takes a microsecond for a unit of this kernel's work, and no time for anything else."""
    rates = {name: Rate([1000.0 if name == kernel else 0.0]) for name in KERNELS}
    return alphabeta.Machine(alpha=0.0, beta=0.0, kernels=rates)


def microseconds_an_iteration(kernel, shape, ranks, **job):
    machine = machine_with_only(kernel)
    prediction = alphabeta.predict(shape=shape, machine=machine, ranks=ranks, iterations=ITERATIONS, tol=0, **job)
    return 1e6 * prediction.best.compute / ITERATIONS


@pytest.mark.parametrize("kernel", ["fetch_row", "tile_setup", "update_row"])
@pytest.mark.parametrize(("ranks", "share"), [(2, 1.0), (100, 1 - 0.5 / math.e), (10_000, 0.505)])
def test_a_row_without_entries_has_half_the_fixed_costs(kernel, ranks, share):
    hundred_a_row = (1000, 100_000, 0.001)
    cost = microseconds_an_iteration(kernel, hundred_a_row, ranks, method="bdcd", layout="features", s=[8])
    assert cost == pytest.approx(share, rel=1e-3)


def test_a_dense_row_of_one_entry_is_never_empty():
    cost = microseconds_an_iteration("fetch_row", (1000, 64), 64, method="bdcd", layout="features", s=[8])
    assert cost == pytest.approx(1.0)


@pytest.mark.parametrize(("entries", "stored", "microseconds"), [(0, 1, 0.3), (20, 1, 1.0), (20, 20_000, 0.3)])
def test_the_short_path_loses_its_discount_on_a_rare_row_with_entries(entries, stored, microseconds):
    plan = make_plan(checked(Job(method="bdcd")), Shape(1000, 100_000, 100_000), 64)
    work = Work(1, 1, 1, 1, products=2 * entries, gram=0, steps=7, update=2 * entries, exchanged=0)
    seconds = round_model(plan).phase_seconds(machine_with_only("round"), work, Share(100, stored))
    assert 1e6 * sum(seconds.values()) == pytest.approx(microseconds, rel=1e-3)


@pytest.mark.parametrize(("method", "block", "flops"), [("dcd", 1, 13), ("sgd", 1, 24), ("sgd", 2, 76)])
def test_a_step_on_one_row_is_charged_for_few_flops(method, block, flops):
    cost = microseconds_an_iteration("step_flop", (1000, 64), 1, method=method, block=block, s=[4])
    assert cost == pytest.approx(flops)
