import gzip
import json

import pytest
import sympy

from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS
from alphabeta.theory import symbols as sym
from alphabeta.theory.gram import counts as exact
from alphabeta.trace.format import write_trace
from tests.support import tasks
from tests.support.helpers import assert_refused, cli

TEXT = "synthetic:text:400,900,0.02"


@pytest.fixture
def traced(pool, tmp_path):
    def make(ranks=2, data=TEXT, **options):
        job = checked(Job(**{"method": "dcd", "s": 8, "iterations": 20_000, "tol": 0.0} | options))
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.json"
        write_trace(pool.run(ranks, tasks.solve, data, job)[0][1], path)
        return path

    return make


def edit(path, change):
    trace = json.loads(path.read_text())
    change(trace)
    path.write_text(json.dumps(trace))


def failures(*paths):
    outcome = cli("validate", *paths, "--json")
    report = json.loads(outcome.out)
    assert outcome.status == (0 if report["ok"] else 1)
    return [check["name"] for check in report["checks"] if not check["ok"]]


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize(
    ("quantity", "phase"),
    [
        *(("flops", phase) for phase in ("products", "gram", "steps", "update", "check")),
        *((quantity, phase) for quantity in ("words", "messages") for phase in ("allreduce", "exchange")),
    ],
)
def test_a_doubled_count_fails_even_when_the_total_agrees(traced, storage, quantity, phase):
    path = traced(method="bdcd", layout="samples", storage=storage, lam=1e-6, iterations=8000)
    assert failures(path) == []

    def double(trace):
        rank = trace["ranks"][1]
        rank[quantity] += rank["phases"][phase][quantity]
        rank["phases"][phase][quantity] *= 2

    edit(path, double)
    assert any(quantity in name for name in failures(path))


@pytest.mark.parametrize("quantity", ["flops", "words", "messages"])
def test_a_doubled_total_fails(traced, quantity):
    path = traced()
    edit(path, lambda trace: trace["ranks"][0].update({quantity: 2 * trace["ranks"][0][quantity]}))
    assert failures(path) == [f"total {quantity}"]


def test_cg_may_not_spend_a_call_on_every_iteration(traced):
    path = traced(data="synthetic:text:400,400,0.02", method="cg", s=1, iterations=256, tol=1e-9, lam=1e-12)
    trace = json.loads(path.read_text())
    assert trace["gap"] > 0.01, "so near the optimum, rounding decides when the run stops"
    assert trace["iterations"] == 256 and failures(path) == []

    def add_calls(trace):
        rank = trace["ranks"][0]
        for counts, key in (
            (rank["phases"]["check"], "calls"),
            (rank["phases"]["check"], "messages"),
            (rank, "messages"),
        ):
            counts[key] += trace["iterations"]

    edit(path, add_calls)
    assert "calls outside rounds" in failures(path)


def test_counts_of_a_run_worked_out_by_hand(traced):
    # Rounds of 4, 4 and 2 features; each rank has 10 samples. Gram entries: 6 + 6 + 1.
    path = traced(data="synthetic:uniform:20,5", method="bcd", s=4, iterations=10)
    phases = json.loads(path.read_text())["ranks"][0]["phases"]
    assert [phases["allreduce"][key] for key in ("calls", "words", "messages")] == [3, 13 + 10, 3]
    assert [phases[name]["flops"] for name in ("products", "gram", "steps")] == [200, 260, 2 * 13 + 7 * 10]


def test_scaling_across_traces(traced):
    paths = [traced(s=2), traced(s=16), traced(ranks=4, s=16)]
    checks = {check["name"]: check for check in cli("validate", *paths, "--json").json["checks"] if not check["trace"]}
    assert {name: check["measured"] for name, check in checks.items()} == pytest.approx(
        {
            "messages fall as 1/s, s = 2 to 16": 1 / 8,
            "words grow as s, s = 2 to 16": 17 / 3,
            "flops fall as 1/P, P = 2 to 4": 0.5,
        }
    )
    edit(paths[1], lambda trace: trace["plan"]["job"].update(s=32))
    assert {"messages fall as 1/s, s = 2 to 32", "words grow as s, s = 2 to 32"} <= set(failures(*paths))


def test_the_difference_from_theorem_iv6_is_reported(traced):
    path = traced(method="sgd", layout="samples", block=4, iterations=400)
    (check,) = (
        one for one in cli("validate", path, "--json").json["checks"] if one["name"] == "Theorem IV.6: W reduced"
    )
    assert (check["ok"], check["differs"], check["expected"]) == (True, True, 400 * 4)
    assert check["measured"] == 400 * 4 + 50 * (32 * 28 // 2)
    assert "the paper leaves out" in cli("validate", path).out


def test_a_long_run_has_a_small_trace(traced):
    path = traced(ranks=1, data="synthetic:uniform:50,4", s=1, iterations=10**7)
    assert path.stat().st_size < 100_000
    assert failures(path) == []


@pytest.mark.parametrize(
    ("damage", "fragment"),
    [
        (lambda trace: trace.update(format=99), "Upgrade"),
        (lambda trace: trace.pop("format"), "no format version"),
        (lambda trace: trace["ranks"].pop(), "1 of its 2 ranks"),
        (lambda trace: trace["ranks"][0]["phases"].pop("gram"), "lacks gram"),
        (lambda trace: trace["ranks"][0].update(flops=-1), "$.ranks[0].flops"),
        (lambda trace: trace["plan"]["job"].update(method="nope"), "no method 'nope'"),
    ],
)
def test_a_damaged_trace_is_refused(traced, damage, fragment):
    path = traced(iterations=100)
    edit(path, damage)
    assert_refused(cli("validate", path), str(path), fragment)


def test_a_cut_archive_is_refused(traced):
    path = traced(iterations=100)
    path.write_bytes(gzip.compress(path.read_bytes())[:-20])
    assert_refused(cli("validate", path), "damaged")


@pytest.mark.parametrize("method", METHODS)
def test_bounds_names_each_quantity(method):
    for layout in cli("bounds", method, "--json").json["layouts"]:
        assert set(layout["exact"]) == set("FWLM")
        assert all({"F", "W", "L"} <= set(theorem["bounds"]) for theorem in layout["published"])
        assert (layout["best_s"] is None) == ("s" not in METHODS[method].options)
    expected = {"epoch": "Theorem 1", "newton": "no theorem of the papers"}.get(METHODS[method].family, "left out")
    assert expected in cli("bounds", method).out
    assert r"\left(" in (latex := cli("bounds", method, "--latex").out) or r"\frac" in latex


@pytest.mark.parametrize("method", [name for name in METHODS if "s" in METHODS[name].options])
def test_the_closed_form_is_the_minimum(method):
    values = {sym.H: 1, sym.b: 2, sym.P: 64, sym.lg: 6, sym.m: 5000, sym.n: 3000, sym.f: 0.01, sym.omega: 20}
    values |= {sym.alpha: 1e-5, sym.beta: 1e-9, sym.gamma: 1e-9}
    totals = exact.totals(method, "features")
    seconds = sympy.lambdify(
        sym.s, (sym.gamma * totals["F"] + sym.beta * totals["W"] + sym.alpha * totals["L"]).subs(values)
    )
    assert float(exact.best_s(method, "features").subs(values)) == pytest.approx(
        min(range(1, 2000), key=seconds), abs=1
    )


def test_the_printed_totals_are_those_of_a_real_run(traced):
    path = traced(ranks=4, data="synthetic:uniform:64,40", method="bcd", s=6, block=3, iterations=18)
    phases = json.loads(path.read_text())["ranks"][0]["phases"]
    values = {sym.H: 18, sym.s: 6, sym.b: 3, sym.P: 4, sym.lg: 2, sym.m: 64, sym.n: 40, sym.f: 1}
    totals = {name: total.subs(values) for name, total in exact.totals("bcd", "samples").items()}
    assert totals["F"] == sum(phases[name]["flops"] for name in ("products", "gram", "steps", "update"))
    assert (totals["W"], totals["L"]) == (2 * phases["allreduce"]["words"], phases["allreduce"]["messages"])
