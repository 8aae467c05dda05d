"""The replay and the exports of runs whose iterations take several rounds."""

import json

import pytest

import alphabeta
from alphabeta.simulation.program import program_of
from alphabeta.trace.format import write_trace
from tests.support.helpers import cli
from tests.support.newton_runs import WIDE, traced

DENSE = "synthetic:uniform:240,12"
MACHINE = alphabeta.Machine(alpha=2e-6, beta=1e-9, gamma=5e-10)


def python_flops(trace, width, samples):
    """What Python and NumPy take in the whole run, on a rank with so many features and samples."""
    events = trace.ranks[0].events
    has_set = trace.plan.job.method == "working-set"
    microseconds = events["rounds"] * (200 if has_set else 80) + events["factorisations"] * 80
    words = events["rounds"] * (10 * width + 3 * samples)
    if has_set:
        words += 20 * events["hessian_words"] + 2 * events["factorisations"] * events["largest_set"] ** 2
    return 4700 * microseconds + 5 * words


@pytest.mark.parametrize("method", ["newton", "working-set"])
@pytest.mark.parametrize(("recorded", "doublings"), [(4, 2), (1, 3), (3, 0)])
def test_equal_ranks_give_the_closed_form(pool, method, recorded, doublings):
    trace = traced(pool, recorded, DENSE, method=method)
    rank = trace.ranks[0]
    steps = rank.phases["steps"].flops
    flops = steps + (rank.flops - steps) * recorded / 2**doublings
    flops += python_flops(trace, 12, 240 / 2**doublings)
    network = doublings * (2e-6 * rank.events["rounds"] + 1.5e-9 * rank.events["formed"])
    replayed = alphabeta.replay(trace, machine=MACHINE, ranks=2**doublings)
    assert replayed.seconds == pytest.approx(5e-10 * flops + network, rel=1e-4)


def test_with_the_features_split_every_rank_takes_all_the_losses(pool):
    trace = traced(pool, 2, DENSE, method="newton", layout="features")
    rank = trace.ranks[0]
    losses = 52 * rank.events["rows"]
    replayed = alphabeta.replay(trace, machine=MACHINE, ranks=4)
    flops = replayed.compute / 5e-10 - python_flops(trace, 3, 240)
    assert flops == pytest.approx(losses + (rank.flops - losses) / 2, rel=0.02)


def test_a_run_beyond_the_listed_rounds_keeps_its_totals(pool):
    trace = traced(pool, 2, WIDE, most_features=2, method="newton", problem="ridge", lam=1e-7, tol=0.0, iterations=6)
    events = trace.ranks[0].events
    program = program_of(trace, MACHINE)
    assert len(program.rounds) < events["rounds"] == pytest.approx(program.repeat * len(program.rounds))
    assert program.repeat * sum(stage.words for (stage,) in program.rounds) == pytest.approx(events["formed"], rel=0.01)
    mean_flops = sum(rank.flops for rank in trace.ranks) / 2
    mean_flops += python_flops(trace, 600, 150 / 2)
    assert alphabeta.replay(trace, machine=MACHINE).compute == pytest.approx(5e-10 * mean_flops)


def test_a_timeline_has_each_allreduce_with_its_own_words(pool, tmp_path):
    trace = traced(pool, 2, DENSE, method="newton", problem="ridge")
    write_trace(trace, tmp_path / "run.json")
    assert cli("export", tmp_path / "run.json", "--to", "perfetto", "-o", tmp_path / "timeline.json").status == 0
    events = json.loads((tmp_path / "timeline.json").read_text())["traceEvents"]
    words = [event["args"]["words"] for event in events if event["name"] == "allreduce" and event["tid"] == 1]
    assert words == trace.ranks[1].rounds["formed"] and words[:3] == [3, 12 + 2, 12 * 13 // 2]
