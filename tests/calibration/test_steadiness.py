"""Erratic repeats, repeats in two groups, and a busy host."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from alphabeta.calibration import host
from alphabeta.calibration.allreduce import timings_of
from alphabeta.machine import steadiness
from alphabeta.machine.evidence import network_evidence
from alphabeta.machine.files import Machine
from alphabeta.machine.steadiness import Watch, two_groups
from alphabeta.parallel.world import World
from alphabeta.prediction import plan_sweep, sweep
from tests.calibration.test_logs import calibrate, osu
from tests.support.helpers import cli

ERRATIC = "".join(osu(10 * factor, 20 * factor, 40 * factor) for factor in (0.5, 0.7, 1, 1.4, 2))
STEADY = osu(5, 6, 7) * 60
LATENCY = osu(2, 3, 4, title="OSU MPI Latency Test") * 60
SWEEP = ("sweep", "synthetic:uniform:200,10", "--machine", "reference", "-n", 1, "--repeats", 6)
OF_S = (*SWEEP, "--method", "bcd", "--candidates", "1,4", "--iters", 64)
OF_PLANS = (*SWEEP, "--problem", "ridge", "--lam", 0.1, "--threads", 1)


@pytest.mark.parametrize("steady", [[], [(LATENCY, "")], [(STEADY, "@4")]])
def test_steady_tables_do_not_hide_an_erratic_allreduce(tmp_path, steady):
    assert calibrate(tmp_path, (ERRATIC, "@8"), *steady).json["noise"] == pytest.approx(math.log(2) / 1.645)


def test_steady_messages_do_not_vouch_for_an_allreduce_that_ran_once(tmp_path):
    result = calibrate(tmp_path, (osu(5, 6, 7), "@8"), (LATENCY, "")).json
    assert result["noise"] == 0.1 and result["sources"]["noise"].startswith("assumed")
    assert calibrate(tmp_path, (LATENCY, "")).json["noise"] == 0.02


def test_logs_in_two_groups_are_named_and_widen_the_interval(tmp_path):
    outcome = calibrate(tmp_path, (osu(2, 3, 4) * 8 + osu(8, 12, 16) * 3, "@2"))
    assert "two groups: 3 of 11 took 4.0 times as long" in outcome.err
    assert any("two groups" in warning for warning in outcome.json["warnings"])
    assert network_evidence(Machine.load(tmp_path / "m.toml"), 2, 8).factor == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("count", [5, 9, 16, 21])
def test_two_groups_are_found_and_ordinary_noise_is_not_taken_for_them(count):
    random = np.random.default_rng(count)
    slow = np.arange(count) < math.ceil(count / 3)
    draws = range(100)
    found = [two_groups(np.where(slow, 1.0, 0.2) * random.lognormal(0, 0.08, count)) for _ in draws]
    assert sum(bool(groups) and groups.slow == slow.sum() for groups in found) >= 95
    for spread in (0.05, 0.3):
        assert sum(bool(two_groups(random.lognormal(0, spread, count))) for _ in draws) <= 3
    assert two_groups([1.0] * (count - 1) + [9.0]) is None


def flipping(slow_repeats):
    """Only the latency flips."""
    words = [1, 10, 100, 10_000, 100_000]
    latencies = np.where(np.arange(16) < slow_repeats, 1e-6, 2e-7)
    return timings_of({2: (words, latencies[:, None] + 1e-11 * np.array(words))})


def test_a_measured_latency_that_flips_widens_the_interval_to_both_groups():
    assert math.exp(1.645 * flipping(4).spread) == pytest.approx(5, rel=0.01)
    assert "on 2 ranks fall in two groups: 4 of 16 took 5.0 times" in flipping(4).warnings[0]
    assert flipping(0)[1:] == (0, [])


def keep_waiting(monkeypatch, seconds):
    """Between one look at the scheduler's counts and the next."""
    monkeypatch.setattr(steadiness, "seconds_kept_waiting", itertools.count(0, seconds).__next__)


@pytest.mark.parametrize(("kept", "seconds", "is_busy"), [(3.0, 10, True), (0.3, 10, False), (0.02, 0.04, False)])
def test_a_host_is_busy_if_a_rank_waits_long_for_a_core(monkeypatch, kept, seconds, is_busy):
    keep_waiting(monkeypatch, kept)
    watch = Watch()
    watch.began -= seconds
    assert len(watch.warnings(World())) == is_busy


def test_calibrate_says_what_it_noticed_and_the_file_keeps_it(monkeypatch, tmp_path):
    def measure(world, per_node, seconds, interlude):
        interlude()
        return flipping(4)

    monkeypatch.setattr(host, "measure_allreduce", measure)
    monkeypatch.setattr(host, "measure_kernels", lambda *_: (Machine.load("reference").kernels, 0.0))
    keep_waiting(monkeypatch, 1000)
    outcome = cli("calibrate", "-o", tmp_path / "m.toml", "--json")
    busy, split = outcome.json["warnings"]
    assert "the host was busy" in busy and "two groups" in split
    assert outcome.json["noise"] > 0.9
    for text in (outcome.err, " ".join(cli("machine", tmp_path / "m.toml").out.split())):
        assert busy in text and split in text


@pytest.mark.parametrize("words", [OF_S, pytest.param(OF_PLANS, marks=pytest.mark.slow)])
def test_a_sweep_says_that_the_host_was_busy(monkeypatch, words):
    keep_waiting(monkeypatch, 1000)
    assert "the host was busy" in cli(*words, "--json").json["warnings"][0]
    assert "Warning: the host was busy" in cli(*words).out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "words"),
    [(sweep, (*SWEEP, "--method", "sfista", "-k", "2", "-S", "1", "--tol", 0.01)), (plan_sweep, OF_PLANS)],
)
@pytest.mark.parametrize("slowdown", [1, 4])
def test_a_sweep_says_that_its_repeats_fall_in_two_groups(monkeypatch, module, words, slowdown):
    solve = module.solve
    runs = {}

    def at_a_set_pace(run):
        outcome = solve(run)
        number = next(runs.setdefault(run.plan.job.method, itertools.count()))
        return replace(outcome, seconds=1e-6 * outcome.iterations * (slowdown if number % 2 else 1))

    monkeypatch.setattr(module, "solve", at_a_set_pace)
    keep_waiting(monkeypatch, 0)
    warnings = cli(*words, "--json").json["warnings"]
    assert ["3 of 6 took 4.0 times" in warning for warning in warnings] == ([True] if slowdown > 1 else [])
