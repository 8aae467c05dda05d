"""The counts of a run that keeps its Gram matrix, and the commands that price it."""

import copy
import json
import shlex

import numpy as np
import pytest

import alphabeta
from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.methods import KEPT_METHODS
from alphabeta.theory.symbols import H, P, b, f, lg, m, n, omega
from tests.support import kept_tasks, tasks
from tests.support.helpers import PLAIN, ROOT, SMALL, assert_refused, cli

KEPT = ["--method", "bcd", "--gram", "kept"]
STORED = ROOT / "traces" / "bcd-kept.json.gz"


def traced(pool, ranks=2, data=SMALL, **options):
    job = checked(Job(**{"method": "bcd", "gram": "kept", "iterations": 300, "tol": 0.0} | options))
    return pool.run(ranks, tasks.solve, data, job)[0][1]


def failures(*traces):
    return [check.name for check in alphabeta.validate(*traces).checks if not check.ok]


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_each_doubled_count_fails_even_when_the_total_agrees(pool, storage):
    trace = traced(pool, storage=storage, intercept=True)
    assert failures(trace) == []
    counts = [("flops", phase) for phase in ("products", "gram", "steps", "update", "check")]
    counts += [("words", "allreduce"), ("messages", "allreduce")]
    for quantity, name in counts:
        wrong = copy.deepcopy(trace)
        rank = wrong.ranks[1]
        count = getattr(rank.phases[name], quantity)
        setattr(rank.phases[name], quantity, 2 * count)
        setattr(rank, quantity, getattr(rank, quantity) + count)
        assert failures(wrong), (quantity, name)


def test_a_message_for_every_test_fails(pool):
    job = checked(Job(method="bdcd", gram="kept", iterations=300, tol=1e-12, check_every=3))
    trace = pool.run(2, kept_tasks.trace_with_chatty_tests, SMALL, job)[0]
    assert failures(trace) == ["calls for tests on the data"]


def test_traces_are_checked_against_each_other(pool):
    traces = [traced(pool, 1), traced(pool, 2), traced(pool, 2, iterations=900), traced(pool, 2, gram=None, s=4)]
    validation = alphabeta.validate(*traces)
    across = [check["name"] for check in validation.to_dict()["checks"] if check["trace"] is None]
    assert validation.ok
    assert across == ["messages do not grow, H = 300 to 900", "flops fall as 1/P, P = 1 to 2"]


@pytest.mark.parametrize("method", KEPT_METHODS)
def test_the_formulas_give_a_real_runs_counts(pool, method):
    X = np.random.default_rng(0).standard_normal((24, 10))
    trace = traced(pool, 2, (X, np.sign(X[:, 0])), method=method, iterations=50)
    rank = trace.ranks[0]
    bounds = alphabeta.bounds(method, gram="kept")
    values = {H: 50, P: 2, lg: 1, b: 1, m: 24, n: 10, f: 1, omega: 20}
    writes = 2 if method in ("acc-bcd", "sgd") else 1
    skipped = (50 * writes - rank.events["updates"]) * (2 * (trace.plan.items + 3) + 1)
    flops = sum(rank.phases[name].flops for name in ("products", "gram", "steps", "update")) + skipped
    if method in ("prox-bcd", "acc-bcd"):  # the formula has the search for an eigenvalue, which one row does not need
        flops += 50 * 5
    assert bounds.flops.subs(values) == flops
    assert bounds.words.subs(values) == rank.phases["allreduce"].words
    assert bounds.messages == lg and bounds.best_s is None


def test_bounds_takes_it_only_for_an_s_step_method():
    assert "with the Gram matrix kept" in cli("bounds", "dcd", "--gram", "kept").out
    assert_refused(cli("bounds", "cg", "--gram", "kept"), "cg has no --gram")


@pytest.mark.parametrize("machine", [PLAIN, ["--machine", "edison"]], ids=["plain", "edison"])
def test_a_prediction_agrees_with_the_replay_of_a_real_run(pool, tmp_path, machine):
    path = tmp_path / "run.json"
    traced(pool, storage="dense", threads=2).save(path)
    replayed = cli("replay", path, *machine, "-n", 4, "--json").json
    words = [SMALL, *KEPT, "--storage", "dense", "--iters", 300, "--threads", 2, "-n", 4]
    predicted = cli("predict", *words, *machine, "--json").json
    assert predicted["best"]["seconds"] == pytest.approx(replayed["seconds"], rel=0.02)


def test_a_prediction_pays_one_latency_and_says_whether_that_pays():
    def predicted(shape, iterations):
        return cli("predict", "--shape", shape, *KEPT, *PLAIN, "-n", 8, "--iters", iterations, "--json").json

    short, long = predicted("100000,100", 10**3), predicted("100000,100", 10**6)
    assert short["best"]["latency"] == long["best"]["latency"] == pytest.approx(3 * 2e-6)
    assert long["without_gram"]["seconds"] > 10 * long["best"]["seconds"]
    wide = predicted("1000,20000", 10**3)
    assert wide["without_gram"]["seconds"] < wide["best"]["seconds"]


def test_the_recommended_command_runs():
    command = cli("predict", SMALL, *KEPT, "--machine", "reference", "-n", 1, "--json").json["command"]
    assert cli(*shlex.split(command)[1:], "--json").json["gram"] == "kept"
    assert cli("solve", SMALL, *KEPT, "--threads", "auto", "--machine", "reference", "--json").json["converged"]


def test_a_prediction_refuses_what_does_not_fit():
    target = ["--machine", "edison", "-n", 24]
    assert_refused(
        cli("predict", "--shape", "1000,40000,0.01", *KEPT, *target), "nothing fits", "MB", "Leave --gram out"
    )
    assert_refused(cli("predict", "--shape", "1000,1e6,0.01", *KEPT, *PLAIN, "-n", 2), "1,000,000 features needs", "GB")
    assert_refused(cli("predict", "--shape", "1000,40", *KEPT, *target, "--candidates", 4), "has no --candidates")


@pytest.mark.parametrize("kind", ["perfetto", "goal", "simgrid"])
def test_a_trace_is_exported(tmp_path, kind):
    assert cli("export", STORED, "--to", kind, "-o", tmp_path / "out").status == 0
    assert cli("export", STORED, "--to", kind, "--machine", "edison", "-n", 5, "-o", tmp_path / "more").status == 0


@pytest.mark.slow
def test_a_sweep_compares_threads_and_a_report_shows_it(tmp_path):
    job = [SMALL, *KEPT, "--iters", 64, "--tol", 0, "--machine", "reference", "-n", 1]
    swept = cli("sweep", *job, "--threads", "1,2", "--repeats", 1, "--json").json
    assert [candidate["threads"] for candidate in swept["candidates"]] == [1, 2]
    (tmp_path / "sweep.json").write_text(json.dumps(swept))
    assert cli("report", *job, "--sweep", tmp_path / "sweep.json", "-o", tmp_path / "page.html").status == 0
    assert "--gram kept" in (tmp_path / "page.html").read_text()
