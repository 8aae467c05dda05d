"""A family from outside the package, whose few rounds differ in size, gets validate, replay, export and bounds."""

import json

import pytest

import alphabeta
from alphabeta.kernels.tally import EVENT_NAMES, PHASES
from alphabeta.machine.schedules import DEFAULTS
from alphabeta.simulation.rounds import ROUND_MODELS, RoundModel
from alphabeta.spec.families import RULES, checked, make_plan
from alphabeta.spec.job import Job, Shape
from alphabeta.spec.methods import METHODS, Method
from alphabeta.spec.rules import Rules
from alphabeta.theory.families import THEORIES, FamilyTheory
from alphabeta.theory.symbols import H, P, lg, m, n
from alphabeta.trace.format import ROUND_FIELDS, Phase, RankTrace, Sparsity, Trace
from tests.support.helpers import cli

WORDS = [3, 10, 55]
FLOPS = [4000, 16_000, 80_000]  # of all ranks together
MACHINE = alphabeta.Machine(alpha=1e-6, beta=1e-8, gamma=1e-9)


class GrowingRules(Rules):
    knob_names = ()
    round_length = 1
    nominal_iterations = patience = 3
    check_interval = None

    @classmethod
    def default_layout(cls, job, shape):
        return "samples"


class GrowingTheory(FamilyTheory):
    def totals(self):
        return {"F": H * m * n**2 / P, "W": H * n**2 * lg, "L": H * lg}


class GrowingRoundModel(RoundModel):
    pass


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(METHODS, "growing", Method("a growing working set", "growing", ("lasso",), ()))
    entries = {RULES: GrowingRules, THEORIES: GrowingTheory, ROUND_MODELS: GrowingRoundModel}
    for registry, entry in entries.items():
        registry.register("growing", entry)
    yield
    for registry in entries:
        registry.unregister("growing")


def rank_trace(rank, ranks):
    flops = [whole // ranks for whole in FLOPS]
    messages = 3 * (ranks.bit_length() - 1)
    phases = {name: Phase(0, 0, 0, 0, 0.0) for name in PHASES}
    phases["gram"] = Phase(sum(flops), 0, 0, 0, 1e-3)
    phases["allreduce"] = Phase(0, sum(WORDS), messages, 3, 1e-4)
    rounds = {name: [0, 0, 0] for name in ROUND_FIELDS} | {"iterations": [1, 1, 1], "formed": WORDS, "gram": flops}
    rows = Sparsity(100 // ranks, 1000 // ranks, 10_000 / ranks, 10, 10)
    return RankTrace(
        rank=rank,
        flops=sum(flops),
        words=sum(WORDS),
        messages=messages,
        seconds=1.1e-3,
        phases=phases,
        events=dict.fromkeys(EVENT_NAMES, 0) | {"rounds": 3, "iterations": 3, "formed": sum(WORDS)},
        peak_memory_bytes=0,
        array_bytes=0,
        width=10,
        first_item=0,
        stored=rows,
        read=rows,
        written=rows,
        rounds=rounds,
    )


def trace_on(ranks):
    return Trace(
        alphabeta=alphabeta.__version__,
        data="made up",
        plan=make_plan(checked(Job(method="growing")), Shape(100, 10, 1000), ranks),
        mpi_library="none",
        oversubscribed=False,
        schedules=DEFAULTS,
        iterations=3,
        vectors_read=1,
        checks=3,
        check_interval=None,
        objective=1.0,
        gap=0.0,
        seconds=1.1e-3,
        conditions=[],
        ranks=[rank_trace(rank, ranks) for rank in range(ranks)],
    )


def test_its_traces_are_checked_alone_and_against_each_other():
    traces = [trace_on(2), trace_on(4)]
    validation = alphabeta.validate(*traces)
    assert validation.ok
    assert validation.checks[-1].name == "flops fall as 1/P, P = 2 to 4"
    traces[0].ranks[1].phases["allreduce"].calls += 1
    assert [check.name for check in alphabeta.validate(*traces).checks if not check.ok] == ["allreduce calls"]


@pytest.mark.parametrize(("ranks", "depth"), [(2, 1), (16, 4)])
def test_each_round_is_replayed_at_its_own_size(ranks, depth):
    expected = 1e-9 * sum(FLOPS) / ranks + depth * sum(1e-6 + 1.1e-8 * words for words in WORDS)
    assert alphabeta.replay(trace_on(2), machine=MACHINE, ranks=ranks).seconds == pytest.approx(expected)
    assert alphabeta.replay(trace_on(2), machine="edison", ranks=ranks).compute > 0


def test_its_trace_is_exported(tmp_path):
    trace_on(2).save(tmp_path / "run.json")
    assert cli("export", tmp_path / "run.json", "--to", "perfetto", "-o", tmp_path / "timeline.json").status == 0
    events = json.loads((tmp_path / "timeline.json").read_text())["traceEvents"]
    assert [event["args"]["words"] for event in events if event["name"] == "allreduce" and event["tid"] == 0] == WORDS


def test_its_bounds_are_shown():
    bounds = alphabeta.bounds("growing")
    assert (bounds.messages, bounds.best_s) == (H * lg, None)
    assert "H*m*n^2/P" in repr(bounds)
