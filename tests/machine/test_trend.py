"""Extrapolation in the ranks, and its interval."""

import math

import pytest

import alphabeta
from alphabeta.machine.description import Curve, Range
from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Network
from alphabeta.machine.trend import FITTED
from alphabeta.prediction.candidates import Price

SIZES = [8 * 4**power for power in range(10)]


def tree(ranks, scale=lambda size: 1.0):
    return Curve(ranks, SIZES, [math.log2(ranks) * (2 + size / 5000) * scale(size) for size in SIZES])


def machine_of(*curves, **figures):
    return Machine(gamma=1e-9, between=[Range(0, 2e-6, 1.6e-9)], allreduce=list(curves), **figures)


def factor(machine, ranks, size=8):
    return network_evidence(machine, ranks, size).factor


def microseconds(machine, ranks, size=8):
    return 1e6 * Network(machine, ranks).cost("allreduce", size // 8).seconds


def test_the_interval_of_one_smooth_curve_is_the_manuals():
    expected = math.hypot(1.645 * 0.05, 3**FITTED.reach * FITTED.few)
    assert math.log(factor(machine_of(tree(64), noise=0.05), 512)) == pytest.approx(expected)


def test_an_interval_widens_with_few_curves_with_noise_and_with_distance():
    curves = [tree(ranks) for ranks in (8, 16, 32, 64)]
    by_count = [factor(machine_of(*curves[-count:]), 256) for count in (4, 3, 2, 1)]
    by_noise = [factor(machine_of(*curves, noise=noise), 256) for noise in (0.02, 0.2, 0.5)]
    by_distance = [factor(machine_of(*curves), ranks) for ranks in (64, 80, 128, 1024)]
    for factors in (by_count, by_noise, by_distance):
        assert factors == sorted(set(factors))


def test_a_jagged_curve_widens_the_interval():
    jagged = tree(64, lambda size: 1.5 if size in SIZES[::2] else 1.0)
    assert factor(machine_of(jagged), 128) > 1.5 * factor(machine_of(tree(64)), 128)


def erratic_when_short():
    return machine_of(tree(8), tree(16, lambda size: 1 + 2 / (1 + size / 10_000)), tree(32), tree(64))


def test_an_interval_is_wide_at_the_sizes_where_the_curves_disagree():
    assert factor(erratic_when_short(), 128, 8) > 1.5 * factor(erratic_when_short(), 128, 2**21)


def test_a_prediction_has_the_interval_of_the_size_that_it_sends():
    machine = erratic_when_short()
    machine.gamma = 0.0
    for words in (1, 2**18):
        method = alphabeta.Description("sum", flops=1, collectives=[("allreduce", words)])
        best = alphabeta.predict(method=method, shape=(9000, 50), machine=machine, ranks=128, iterations=64).best
        assert best.high / best.seconds == pytest.approx(factor(machine, 128, 8 * words))


def test_a_sum_of_prices_goes_by_the_allreduce_that_takes_longest():
    short = Price(latency=1.0, message_bytes=8)
    long = Price(bandwidth=5.0, message_bytes=8000)
    assert (Price(compute=9.0) + short + long).message_bytes == 8000
    assert (long + short * 12 / 2).message_bytes == 8


def test_curves_that_keep_to_a_line_are_continued_on_it():
    machine = machine_of(tree(8), tree(16), tree(32))
    assert microseconds(machine, 4096, 2048) == pytest.approx(12 * (2 + 2048 / 5000))


def test_two_curves_share_their_say_with_the_usual_growth():
    machine = machine_of(Curve(64, [8], [10.0]), Curve(128, [8], [10.0]))
    assert microseconds(machine, 512) == pytest.approx(math.sqrt(10 * 10 * (1 + FITTED.growth) ** 2))


def test_one_curve_grows_as_usual_unless_its_schedule_grows_faster():
    assert microseconds(machine_of(Curve(1024, [8], [10.0])), 4096) == pytest.approx(10 * (1 + FITTED.growth) ** 2)
    assert microseconds(machine_of(Curve(2, [8], [10.0])), 8) == pytest.approx(30)


def test_an_erratic_network_leaves_the_arithmetic_predictable():
    assert compute_evidence(machine_of(noise=1.0)) == compute_evidence(machine_of(noise=0.35))
    assert compute_evidence(machine_of(noise=0.35)).factor > compute_evidence(machine_of(noise=0.1)).factor
