"""Schedules, their costs, and machine files."""

import math
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alphabeta.machine.compute import table_gamma
from alphabeta.machine.description import Curve, Range
from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.files import Machine, as_machine, load_machine, presets
from alphabeta.machine.network import Network
from alphabeta.machine.schedules import SCHEDULES, Collective, messages_sent, steps
from alphabeta.machine.write import to_toml
from alphabeta.theory.messages import messages_a_call
from tests.support.helpers import PLAIN, assert_refused, cli

A, B, G = 2e-6, 1e-9, 5e-10
EVERY_SCHEDULE = [(kind, name) for kind, names in SCHEDULES.items() for name in names]


@pytest.mark.parametrize("p", [2, 8, 64, 1024])
@pytest.mark.parametrize(
    ("kind", "name", "formula"),
    [
        ("allreduce", "recursive-doubling", lambda p, n: math.log2(p) * (A + n * B + n * G)),
        ("allreduce", "rabenseifner", lambda p, n: 2 * math.log2(p) * A + (p - 1) / p * n * (2 * B + G)),
        ("allreduce", "ring", lambda p, n: 2 * (p - 1) * A + (p - 1) / p * n * (2 * B + G)),
        ("allgather", "bruck", lambda p, n: math.log2(p) * A + (p - 1) * n * B),
        ("allgather", "ring", lambda p, n: (p - 1) * (A + n * B)),
        ("alltoall", "bruck", lambda p, n: math.log2(p) * (A + n * B / 2)),
        ("alltoall", "pairwise", lambda p, n: (p - 1) * (A + n / p * B)),
    ],
)
def test_schedules_cost_their_textbook_formulas(kind, name, formula, p):
    machine = Machine(alpha=A, beta=B, gamma=G, schedules={kind: name})
    assert Network(machine, p).cost(kind, 4096).seconds == pytest.approx(formula(p, 4096))


@pytest.mark.parametrize(("kind", "name"), [one for one in EVERY_SCHEDULE if one[1] != "bruck" or one[0] != "alltoall"])
@given(ranks=st.integers(1, 70), per_node=st.integers(1, 9), words=st.integers(1, 300))
def test_every_rank_hears_from_every_other(kind, name, ranks, per_node, words):
    heard = np.eye(ranks, dtype=bool)
    for step in steps(Collective(kind, words, ranks, per_node), name):
        assert len(set(step.sources)) == len(set(step.targets)) == len(step.sources)
        heard[step.targets] |= heard[step.sources]
    assert heard.all()


@given(st.integers(1, 300))
def test_message_counts_agree_with_the_theory(ranks):
    for kind, name in (("allreduce", "recursive-doubling"), ("allgather", "bruck"), ("alltoall", "pairwise")):
        expected = [messages_a_call(kind, rank, ranks) for rank in range(ranks)]
        assert messages_sent(Collective(kind, 1, ranks), name).tolist() == expected


@given(st.integers(1, 300))
def test_a_trees_messages_agree_with_the_theory(ranks):
    expected = [messages_a_call("tree", rank, ranks) for rank in range(ranks)]
    assert messages_sent(Collective("allreduce", 1, ranks), "binomial").tolist() == expected


def test_two_levels_and_size_ranges():
    machine = Machine(gamma=G, ranks_per_node=4, schedules={"allreduce": "node-by-node"})
    machine.inside, machine.between = [Range(0, 1e-7, 0)], [Range(0, 1e-6, 0), Range(800, 5e-6, 1e-9)]
    assert Network(machine, 32).cost("allreduce", 99).seconds == pytest.approx(4e-7 + 3 * 1e-6)
    assert Network(machine, 32).cost("allreduce", 100).seconds == pytest.approx(4e-7 + 3 * 5.1e-6)


def test_measured_curves_take_precedence_and_extend_in_log_p():
    curves = [Curve(ranks, [8, 808], [time, time + 10]) for ranks, time in ((4, 5.0), (8, 8.0), (32, 14.0))]
    machine = Machine(gamma=G, between=[Range(0, 1.0e-3, 0)], allreduce=curves)
    times = [1e6 * Network(machine, ranks).cost("allreduce", 51).seconds for ranks in (2, 8, 16, 128)]
    assert times == pytest.approx([5, 13, 16, 25])
    factors = [network_evidence(machine, ranks).factor for ranks in (32, 64, 256, 4096)]
    assert factors == sorted(set(factors))


def test_one_allreduce_from_the_command_line():
    assert cli("machine", *PLAIN, "--allreduce", 800, "-n", 6, "--json").json["seconds"] == pytest.approx(
        4 * (A + 100 * B) + 3 * 100 * G
    )
    assert cli("machine", "archer2", "--allreduce", 8, "-n", 256, "--json").json["seconds"] == pytest.approx(7.03e-6)


def test_alpha_rescales_a_measured_machine():
    alpha, words = cli("machine", "archer2", "--json").json["alpha"], ["--allreduce", 4096, "-n", 512, "--json"]
    usual, slow = cli("machine", "archer2", *words).json, cli("machine", "archer2", "--alpha", 3 * alpha, *words).json
    assert (slow["latency"], slow["bandwidth"]) == pytest.approx((3 * usual["latency"], usual["bandwidth"]))


def test_the_presets_are_listed_and_sourced():
    names = {machine["name"] for machine in cli("machine", "--json").json["machines"]}
    assert names >= {"edison", "comet", "archer2", "lassen", "abci", "aws-efa", "cloud-ethernet", "reference"}
    for name in names - {"reference"}:
        stored = tomllib.loads(presets()[name].read_text())
        figures = set(stored) - {"format", "name", "description", "sources", "kernels_from", "engine", "borrowed"}
        assert figures | {"kernels"} <= set(stored["sources"])
        assert all(text.startswith(("measured", "published", "assumed")) for text in stored["sources"].values())
        assert name in cli("machine", name).out


@pytest.mark.parametrize("name", ["reference", "archer2"])
def test_a_machine_survives_being_written(tmp_path, name):
    machine = load_machine(name)
    machine.description = 'a "quoted" \\ name\n[kernels]\x7f é'
    (tmp_path / "copy.toml").write_text(to_toml(machine), encoding="utf-8")
    assert load_machine(str(tmp_path / "copy.toml")) == machine


@pytest.mark.parametrize(
    ("text", "fragment"),
    [
        ("alpha = 1e-6\nbeta = 1e-9\ngama = 1e-9", "Did you mean 'gamma'"),
        ("alpha = 1.3\nbeta = 1e-9\ngamma = 1e-9", "implausible"),
        ("alpha = -1e-6\nbeta = 1e-9\ngamma = 1e-9", "not negative"),
        ("alpha = nan\nbeta = 1e-9\ngamma = 1e-9", "not negative"),
        ("alpha = 1e-6\ngamma = 1e-9", "give alpha and beta"),
        ("alpha = 1e-6\nbeta = 1e-9", "give gamma"),
        ("alpha = 1e-6\nbeta = = 1", "line 2"),
        ("format = 2", "Upgrade"),
        ('alpha = 1e-6\nbeta = 0\nkernels_from = "bad.toml"', "circle"),
        ('alpha = 0\nbeta = 0\ngamma = 0\n[schedules]\nallreduce = "tree"', "not 'tree'"),
    ],
)
def test_a_faulty_machine_file(tmp_path, text, fragment):
    (tmp_path / "bad.toml").write_text(text)
    assert_refused(cli("machine", tmp_path / "bad.toml"), "bad.toml", fragment)


def with_curves(*curves):
    return Machine(gamma=G, between=[Range(0, A, B)], allreduce=list(curves))


def test_beyond_a_curves_end_only_the_bandwidth_grows():
    machine = with_curves(Curve(4, [8, 64], [10.0, 10.5]))
    assert Network(machine, 4).cost("allreduce", 808).seconds == pytest.approx((10.5 + 100 * 0.5) * 1e-6)
    assert "extrapolated beyond 64 bytes" in network_evidence(machine, 4).basis
    assert network_evidence(machine, 4, 64).basis == "measured on 4 ranks"
    assert network_evidence(machine, 4).factor > 2 * network_evidence(machine, 4, 64).factor


def test_a_curve_that_is_cut_off_goes_on_like_its_neighbour():
    machine = with_curves(Curve(4, [8, 64], [10.0, 10.0]), Curve(8, [8, 64, 4096], [12.0, 13.0, 40.0]))
    assert Network(machine, 4).cost("allreduce", 512).seconds == pytest.approx(37e-6)


def test_curves_from_python_may_come_in_any_order():
    machine = load_machine("archer2")
    machine.allreduce.reverse()
    assert as_machine(machine) == load_machine("archer2")


def test_a_given_rate_counts_where_the_links_have_none():
    machine = Machine(beta=1e-8, gamma=G, between=[Range(0, 1e-6, 0.0)])
    assert Network(machine, 4).cost("allreduce", 1000) == pytest.approx((2e-6, 2e-5))
    machine = Machine(alpha=1e-6, gamma=G, between=[Range(0, 0.0, 1e-8)])
    assert Network(machine, 4).cost("allreduce", 1000) == pytest.approx((2e-6, 2e-5))


def test_sparks_latency_may_be_rescaled(tmp_path):
    Machine(engine="spark", alpha=0.044, beta=1e-8, gamma=G).save(tmp_path / "spark.toml")
    found = cli("machine", tmp_path / "spark.toml", "--alpha", 0.088, "--allreduce", 8, "-n", 2, "--json").json
    assert found["latency"] == pytest.approx(0.088)


def test_borrowed_rates_keep_the_lenders_gamma_and_survive_a_move(tmp_path):
    Machine(alpha=A, beta=B, gamma=1e-8, kernels_from="reference").save(tmp_path / "lender.toml")
    Machine(alpha=A, beta=B, kernels_from="lender.toml").save(tmp_path / "borrower.toml")
    (tmp_path / "far").mkdir()
    Machine.load(tmp_path / "borrower.toml").save(tmp_path / "far" / "moved.toml")
    for path in (tmp_path / "borrower.toml", tmp_path / "far" / "moved.toml"):
        assert table_gamma(Machine.load(path)) == pytest.approx(1e-8, rel=1e-3)
        assert compute_evidence(Machine.load(path)).basis.startswith("assumed")
