import math

import numpy as np
import pytest
from msgspec.structs import replace

from alphabeta.calibration.kernels import Sample, fit_rates
from alphabeta.data.load import load
from alphabeta.kernels.tally import PHASES
from alphabeta.machine.compute import phase_seconds
from alphabeta.machine.files import Machine, load_machine
from alphabeta.parallel.world import World
from alphabeta.prediction.gram.pattern import Pattern
from alphabeta.prediction.gram.workload import even_spread, workload
from alphabeta.prediction.model import Scenario
from alphabeta.prediction.search import choose
from alphabeta.prediction.sweep import measure, paired_medians
from alphabeta.simulation.rounds import round_model
from alphabeta.spec.families import checked, make_plan
from alphabeta.spec.gram import GramRules
from alphabeta.spec.job import Job, Shape
from alphabeta.spec.methods import METHODS
from tests.support import tasks
from tests.support.cases import GRAM_METHODS
from tests.support.helpers import PLAIN, assert_refused, cli

TEXT = "synthetic:text:3000,5000,0.01"
URL = ["--shape", "2396130,3231961,0.000036", "--method", "acc-bcd"]


def test_a_prediction_worked_out_by_hand():
    words = [
        "--shape",
        "8000,50",
        "--method",
        "bcd",
        "-n",
        8,
        "--iters",
        1002,
        "--candidates",
        "1,4",
        "--layout",
        "samples",
    ]
    result = cli("predict", *words, *PLAIN, "--json").json
    one, four = result["candidates"]
    flops = {k: 2 * 1000 * (2 * k + k * (k - 1) / 2) + k * (k - 1) + 7 * k for k in (1, 2, 4)}
    assert (one["compute"], one["latency"]) == pytest.approx((1002 * flops[1] * 5e-10, 1002 * 3 * 2e-6))
    assert four["compute"] == pytest.approx((250 * flops[4] + flops[2]) * 5e-10)
    assert (four["latency"], four["bandwidth"]) == pytest.approx((251 * 3 * 2e-6, (250 * 10 + 3) * 3 * 1.5e-9))
    assert four["speedup"] == pytest.approx(one["seconds"] / four["seconds"]) and result["best"] == four
    assert "even spread" in result["basis"]["work"]


@pytest.mark.parametrize("layout", ["samples", "features"])
@pytest.mark.parametrize("method", GRAM_METHODS)
def test_the_predicted_work_is_what_a_real_run_does(pool, method, layout):
    knobs = {name: value for name, value in (("s", 6), ("block", 3)) if name in METHODS[method].options}
    job = checked(Job(method=method, layout=layout, iterations=48, tol=0.0, **knobs))
    trace = pool.run(3, tasks.solve, TEXT, job)[0][1]
    real = {
        name: np.array([rank.rounds[name][:4] for rank in trace.ranks]).T for name in ("products", "formed", "sent")
    }
    spread = Pattern(load(TEXT, job, World()), trace.plan).spread(trace.plan)
    work, _, sent, _ = workload(trace.plan, spread, 1.0, GramRules(trace.plan).reduces)
    scale = real["products"].sum() / work.products[:4].sum()  # the sample is scaled to the data's exact mean
    assert scale == pytest.approx(1, abs=0.1)
    assert scale * work.products[:4] == pytest.approx(real["products"])
    assert (real["formed"] == work.formed).all()
    assert real["sent"] == pytest.approx(0 if sent is None else scale * sent[:4])


def test_the_slowest_rank_sets_the_pace():
    job, machine = checked(Job(method="dcd", layout="features")), Machine(alpha=0.0, beta=0.0, gamma=1e-9)
    instance = load(TEXT, job, World())
    plan = instance.plan(job, 64)
    even, real = (choose(plan, Scenario(machine, {"s": [1]}, data)).best.compute for data in (None, instance))
    assert real > 1.3 * even


def test_ranks_that_share_the_data_predict_alike(pool):
    job, machine = checked(Job(method="dcd")), load_machine("edison")
    alone, shared = (pool.run(ranks, tasks.predicted, TEXT, job, machine)[-1] for ranks in (1, 3))
    assert [one.seconds for one in shared.candidates] == pytest.approx([one.seconds for one in alone.candidates])


def test_the_range_of_latency_is_where_the_choice_stays_within_five_percent():
    job, machine = checked(Job(method="bcd", layout="samples")), Machine(alpha=1e-5, beta=1e-9, gamma=1e-10)
    made, values = make_plan(job, Shape(10**5, 10**3, 10**7), 256), [2**power for power in range(11)]
    first = choose(made, Scenario(machine, {"s": values}))
    for alpha in first.alpha_range:
        there = choose(made, Scenario(replace(machine, alpha=alpha), {"s": values}))
        assert next(one for one in there.candidates if one.s == first.best.s).seconds == pytest.approx(
            1.05 * there.best.seconds
        )


def test_an_s_that_does_not_fit_is_left_out(tmp_path):
    (tmp_path / "small.toml").write_text("alpha = 0.01\nbeta = 1e-12\ngamma = 1e-12\nmemory_bytes = 2e6")
    words = ["predict", "--shape", "1000,100,0.1", "--method", "bcd", "-n", 4, "--machine", tmp_path / "small.toml"]
    result = cli(*words, "--candidates", "1,256,1024", "--json").json
    assert (result["best"]["s"], [s for s, _ in result["left_out"]]) == (256, [1024])
    assert_refused(cli(*words, "--candidates", 1024), "nothing fits", "MB")


@pytest.mark.parametrize(("shape", "layout"), [("100000,50", "samples"), ("50,100000", "features")])
def test_the_layout_is_chosen_and_explained(shape, layout):
    result = cli("predict", "--shape", shape, "--method", "cg", "-n", 16, *PLAIN, "--json").json
    assert result["layout"] == layout and "times as long" in result["layout_reason"]
    assert f"--layout {layout}" in result["command"]


def test_rows_travel_when_that_is_cheaper():
    words = ["--shape", "10000000,4", "--method", "sgd", "--block", 500, "-n", 64, "--candidates", 2]
    assert "allgather" in cli("predict", *words, *PLAIN, "--json").json["layout_reason"]


@pytest.mark.slow
def test_strong_scaling():
    words = [
        "predict",
        "--shape",
        "400000,2000",
        "--method",
        "bcd",
        "--machine",
        "archer2",
        "-n",
        "128,2048,16384,262144",
    ]
    result = cli(*words, "--json").json
    times = {one["ranks"]: one["total_seconds"] for one in result["scaling"]}
    assert result["paying_ranks"] == min(ranks for ranks in times if times[ranks] <= 1.1 * min(times.values())) < 262144
    assert [one["best"]["s"] for one in result["scaling"]] == sorted(one["best"]["s"] for one in result["scaling"])
    assert result["scaling"][-1]["basis"]["network"].startswith("extrapolated")
    assert "do not pay" in cli(*words).out


def test_the_answer_says_what_it_assumed():
    result = cli("predict", *URL, "--machine", "edison", "-n", 12288, "--json").json
    best = result["best"]
    assert (
        best["low"] < best["seconds"] < best["high"] and result["near_best"][0] <= best["s"] <= result["near_best"][1]
    )
    assert math.isclose(best["seconds"], best["compute"] + best["latency"] + best["bandwidth"])
    assert all(text.startswith("assumed") for text in result["basis"].values()) and "iterations" in result["basis"]


def test_a_file_name_stays_one_word_in_the_command(tmp_path):
    path = tmp_path / "it's $(x) data"
    path.write_text("1 1:1\n2 2:1\n")
    assert "'\"'\"'s $(x) data'" in cli("predict", path, "--method", "bcd", "-n", 1, *PLAIN, "--json").json["command"]


def test_the_kernel_fit_recovers_a_machine():
    machine, samples = load_machine("reference"), []
    for items, width, density in (
        (1000, 100, 1),
        (100, 40_000, 1),
        (10**5, 100, 0.1),
        (2000, 40_000, 0.001),
        (300, 5000, 0.05),
    ):
        for s, block in ((1, 1), (3, 1), (12, 1), (40, 1), (200, 1), (2, 8), (1, 30)):
            made = make_plan(
                checked(Job(method="bdcd", s=s, block=block)), Shape(items, width, int(items * width * density)), 1
            )
            work, share, _, _ = workload(made, even_spread(made), 1.0, GramRules(made).reduces)
            work = type(work)(**{name: float(np.squeeze(value)) for name, value in vars(work).items()})
            loops = round_model(made).loops(work, share)
            seconds = phase_seconds(machine, work, loops)
            samples.append(Sample(work, loops, np.array([seconds.get(phase, 0.0) for phase in PHASES])))
    fitted = replace(machine, kernels=fit_rates(samples[::2])[0])
    errors = [sum(phase_seconds(fitted, one.work, one.loops).values()) / one.seconds.sum() - 1 for one in samples[1::2]]
    assert np.median(np.abs(errors)) < 0.1


def test_a_drifting_pace_does_not_decide_a_sweep():
    # The machine is twice as slow in two passes, and turns slow in the middle of a third.
    times = np.array(
        [[10, 11, 12, 50], [20, 22, 24, 100], [20, 22, 24, np.nan], [10, 11, 12, np.nan], [20, 11, 12, np.nan]]
    )
    assert np.nanmedian(times, axis=0).argmin() == 1
    assert paired_medians(times) == pytest.approx([10, 11, 12, 50])


@pytest.mark.parametrize(("tol", "rounds"), [("1e-6", 200), ("0", 134)])
def test_rounds_that_a_stopping_test_cuts_are_priced(tol, rounds):
    words = ["--shape", "270,13", "--method", "bcd", "-n", 2, "--iters", 25_600, "--candidates", 192, "--tol", tol]
    assert cli("predict", *words, *PLAIN, "--json").json["best"]["latency"] == pytest.approx(rounds * 2e-6)


def test_a_cap_by_the_stopping_tests_is_reported():
    assert "raise --check-every" in cli("predict", *URL, "-n", 64, "--check-every", 4, *PLAIN).out


def test_a_sweep_never_gives_up_on_the_predicted_s():
    made = make_plan(checked(Job(method="bcd")), Shape(1000, 10, 100), 64)
    prediction = choose(made, Scenario(Machine(alpha=1e-3, beta=0.0, gamma=0.0), {"s": [1, 2, 4]}))
    times = measure(lambda candidate, _: {1: 1.0, 2: 9.0, 4: 9.0}[candidate.s], prediction, 5, lambda: None)
    assert (prediction.best.s, np.isfinite(times).sum(axis=0).tolist()) == (4, [5, 2, 5])


def test_the_classical_method_is_not_compared_with_itself():
    said = cli("predict", "--shape", "900,50", "--method", "bcd", "-n", 1, *PLAIN).out.splitlines()[0]
    assert said.endswith("use s = 1; no other candidate is predicted to be faster.")
