"""Schedules, traces, machines and advice follow the MPI library."""

import json
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

import alphabeta
from alphabeta.calibration.allreduce import WORDS
from alphabeta.calibration.links import links_from_curves
from alphabeta.machine.description import Curve, Range
from alphabeta.machine.files import Machine
from alphabeta.machine.libraries import LIBRARIES, library_named_in, library_schedule, running_schedule
from alphabeta.machine.network import Network, message_seconds
from alphabeta.machine.schedules import SCHEDULES, Collective, messages_sent
from alphabeta.parallel.world import World
from alphabeta.spec.methods import METHODS
from alphabeta.theory.messages import allreduce_messages
from tests.calibration.test_logs import osu
from tests.support.helpers import assert_refused, cli

TRIP = 1e-3
BETA = 1e-7
DOUBLING = {"MPIR_CVAR_ALLREDUCE_INTRA_ALGORITHM": "recursive_doubling"}
RING = {"OMPI_MCA_coll_tuned_allreduce_algorithm": "4"}


def mpich_on_two_nodes():
    """One exchange for a word, and else two of half the buffer."""
    seconds = [TRIP + BETA if words == 1 else 2 * (TRIP + BETA * math.ceil(words / 2)) for words in WORDS]
    curve = Curve(2, [8 * words for words in WORDS], [1e6 * time for time in seconds])
    _, between = links_from_curves([curve], 1, "mpich")
    return Machine(gamma=1e-10, schedules={"allreduce": "mpich"}, between=between, allreduce=[curve])


@pytest.mark.parametrize("name", SCHEDULES["allreduce"])
@given(ranks=st.integers(1, 140), per_node=st.integers(1, 9), words=st.sampled_from([1, 2, 3, 5, 40, 600, 1100, 40000]))
def test_the_closed_forms_agree_with_every_schedule(name, ranks, per_node, words):
    expected = [allreduce_messages(name, words, rank, ranks, per_node) for rank in range(ranks)]
    assert messages_sent(Collective("allreduce", words, ranks, per_node), name).tolist() == expected


@pytest.mark.parametrize(
    ("name", "words", "per_node", "sent"),
    [
        ("mpich", 1, 1, [1, 3, 1, 3, 2, 2]),
        ("mpich", 3, 1, [1, 3, 1, 3, 2, 2]),
        ("mpich", 4, 1, [1, 5, 1, 5, 4, 4]),
        ("mpich", 4, 3, [4, 1, 1, 4, 1, 1]),
        ("mpich", 4, 6, [1, 3, 1, 3, 2, 2]),
        ("open-mpi", 1023, 1, [1, 3, 1, 3, 2, 2]),
        ("open-mpi", 1024, 1, [6, 2, 6, 2, 4, 4]),
        ("open-mpi", 512, 2, [5, 1, 5, 1, 5, 1]),
        ("open-mpi-4", 1024, 2, [6, 2, 6, 2, 4, 4]),
    ],
)
def test_a_library_chooses_by_size_and_nodes(name, words, per_node, sent):
    assert messages_sent(Collective("allreduce", words, 6, per_node), name).tolist() == sent


@pytest.mark.parametrize(
    ("library", "variables", "per_node", "schedule"),
    [
        ("MPICH 5.0.2", {}, 1, "mpich"),
        ("MPICH 5.0.2", DOUBLING, 1, "recursive-doubling"),
        ("MPICH 5.0.2", DOUBLING, 4, "node-by-node"),
        ("MPICH 5.0.2", dict.fromkeys(DOUBLING, "tree"), 1, None),
        ("MPICH 3.3", {}, 1, None),
        ("MPI VERSION : CRAY MPICH version 8.1.23", {}, 1, None),
        ("Open MPI v5.0.11", DOUBLING | RING, 1, "open-mpi"),
        ("Open MPI v5.0.11", RING | {"OMPI_MCA_coll_tuned_use_dynamic_rules": "1"}, 1, "ring"),
        ("Open MPI v4.1.6rc2", {}, 1, "open-mpi-4"),
        ("Open MPI v4.0.3", {}, 1, None),
    ],
)
def test_the_running_library_and_its_variables_decide(library, variables, per_node, schedule):
    assert running_schedule(library, variables, 8, per_node) == schedule


@pytest.mark.parametrize(
    ("text", "schedule"),
    [
        ("Loading mpi/openmpi/4.1.5", "open-mpi-4"),
        ("MPICH Version:      4.2.1", "mpich"),
        ("cray-mpich/8.1.4", None),
        ("mvapich/4.0", None),
        ("mpich/4.2 openmpi/5.0.1", None),
    ],
)
def test_a_log_may_name_its_library(text, schedule):
    assert library_schedule(library_named_in(text) or "") == schedule


def test_calibrating_from_logs_records_the_library(tmp_path):
    log = tmp_path / "allreduce.out"
    log.write_text("openmpi/5.0.3\n" + osu(2, 4, 4, 5, 9))
    words = ["calibrate", "--log", f"{log}@2", "--ranks-per-node", 1, "-o", tmp_path / "m.toml"]
    assert cli(*words, "--json").json["schedules"] == {"allreduce": "open-mpi"}
    assert LIBRARIES["mpich"].setting in cli(*words, "--library", "mpich").out
    assert Machine.load(tmp_path / "m.toml").schedules == {"allreduce": "mpich"}
    assert_refused(cli(*words, "--library", "intel"), "not those of 'intel'")
    assert_refused(cli("calibrate", "--library", "mpich", "-o", tmp_path / "m.toml"), "--library needs --log")


def test_two_nodes_give_the_links_and_the_library_gives_the_rest():
    machine = mpich_on_two_nodes()
    assert machine.between == [Range(0, pytest.approx(TRIP), pytest.approx(BETA))]
    network = Network(machine, 6)
    assert network.cost("allreduce", 1).seconds == pytest.approx(4 * (TRIP + BETA))
    assert network.cost("allreduce", 40_000).seconds == pytest.approx(6 * TRIP + 3.5 * 40_000 * BETA, rel=1e-3)


def test_the_library_shapes_the_times_between_and_beyond_curves():
    truth = replace(mpich_on_two_nodes(), allreduce=[])
    curves = [Curve(ranks, [32_000], [1e6 * Network(truth, ranks).scheduled("allreduce", 4000)]) for ranks in (2, 4)]
    for ranks in (3, 6):
        seconds = Network(replace(truth, allreduce=curves), ranks).cost("allreduce", 4000).seconds
        assert seconds == pytest.approx(Network(truth, ranks).scheduled("allreduce", 4000))


def test_a_spike_in_an_allreduce_is_not_priced_into_the_links():
    words = 4 ** np.arange(9)
    step = 2e-6 + 1e-9 * words
    curves = [Curve(2**depth, (8 * words).tolist(), (1e6 * depth * step).tolist()) for depth in (1, 2, 3)]
    curves[-1].microseconds[4:7] = [10 * time for time in curves[-1].microseconds[4:7]]
    assert message_seconds(links_from_curves(curves, 1)[1], words) == pytest.approx(step)


def test_predict_names_the_setting_and_its_gain():
    job = {"shape": (1000, 1000), "method": "bcd", "s": [4], "iterations": 40_000, "tol": 0, "ranks": 4}
    prediction = alphabeta.predict(machine=mpich_on_two_nodes(), **job)
    setting = prediction.to_dict()["mpi_setting"]
    assert setting["variables"] == "MPIR_CVAR_ALLREDUCE_INTRA_ALGORITHM=recursive_doubling"
    assert setting["variables"] in str(prediction)
    assert setting["total_seconds"] == pytest.approx(10_000 * 2 * TRIP, rel=0.02)
    assert prediction.plans[0].total_seconds == pytest.approx(10_000 * 4 * TRIP, rel=0.02)
    assert (
        alphabeta.predict(machine=replace(mpich_on_two_nodes(), schedules={}), **job).to_dict()["mpi_setting"] is None
    )


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"passcode"}))
def test_every_method_with_short_rounds_gains_by_the_setting(method):
    machine = replace(mpich_on_two_nodes(), allreduce=[], between=[Range(0, TRIP, 0.0)])
    prediction = alphabeta.predict(shape=(1000, 50), method=method, machine=machine, ranks=2)
    speedup = prediction.plans[0].total_seconds / prediction.to_dict()["mpi_setting"]["total_seconds"]
    assert 1.2 <= speedup <= 2


def traced_on_nodes(world, options, path):
    """As if MPICH ran each rank on a node of its own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(World, "library", "MPICH 5.0.2")
        patch.setattr(World, "node", property(lambda _: World()))
        solution = alphabeta.solve("synthetic:uniform:64,16", comm=world.comm, trace=True, tol=0, **options)
    if world.rank == 0:
        solution.trace.save(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        ({"method": "bcd", "s": 4, "iterations": 9}, {10: 2, 1: 1}),
        ({"method": "bcd", "s": 1, "iterations": 9}, {1: 9}),
        ({"method": "bcd", "gram": "kept", "iterations": 9}, None),
        ({"method": "sfista", "k": 2, "iterations": 3}, {272: 1, 136: 1}),
        ({"method": "newton", "problem": "ridge", "iterations": 1}, None),
    ],
)
def test_a_trace_counts_each_call_at_its_own_size(pool, tmp_path, options, sizes):
    path = tmp_path / "trace.json"
    pool.run(2, traced_on_nodes, options, path)
    trace = alphabeta.Trace.load(path)
    assert trace.schedules["allreduce"] == "mpich"
    if sizes:
        assert dict(trace.call_sizes["allreduce"]) == sizes
    for name, listed in trace.call_sizes.items():
        calls = Counter(dict(listed))
        assert trace.ranks[1].phases[name].messages == 2 * calls.total() - calls[1]
    assert cli("validate", path).status == 0
    cli("export", path, "--to", "goal", "-o", tmp_path / "run.goal")
    assert (tmp_path / "run.goal").read_text().count("send") == 2 * trace.ranks[0].phases["allreduce"].messages

    stored = json.loads(path.read_text())
    stored["call_sizes"]["allreduce"][0][0] += 1
    path.write_text(json.dumps(stored))
    assert cli("validate", path).status == 1
