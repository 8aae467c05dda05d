"""Machines that have no figure between nodes."""

import pytest

from alphabeta.machine.description import Curve, Range
from alphabeta.machine.evidence import lacks_figure_between_nodes, network_evidence
from alphabeta.machine.files import Machine, load_machine, presets
from tests.calibration.test_logs import calibrate, osu

NEAR = (osu(0.2, 0.25, 0.4, 1, 5, title="OSU MPI Latency Test"), "")
FAR = (osu(2, 2.1, 2.5, 4, 9, title="OSU MPI Latency Test"), "")
STREAM = (osu(10, 80, 600, 4000, 9000, title="OSU MPI Bandwidth Test"), "")
ALLREDUCE = osu(3, 4, 5, 9, 30, 90)


@pytest.mark.parametrize(
    ("logs", "lacks"),
    [
        ([NEAR], True),
        ([NEAR, STREAM], True),
        ([(ALLREDUCE, "@16")], True),
        ([NEAR, (ALLREDUCE, "@8")], True),
        ([FAR], False),
        ([FAR, (ALLREDUCE, "@16")], False),
        ([NEAR, (ALLREDUCE, "@32")], False),
    ],
)
def test_logs_that_never_left_a_node(tmp_path, logs, lacks):
    outcome = calibrate(tmp_path, *logs, per_node=16)
    assert ("no figure between nodes" in outcome.err) == lacks
    machine = Machine.load(tmp_path / "m.toml")
    assert lacks_figure_between_nodes(machine) == lacks
    for ranks in (17, 1024):
        factor, basis = network_evidence(machine, ranks)
        assert ("no figure between nodes" in basis) == lacks
        assert factor > 10 or not lacks
    assert (network_evidence(machine, 17).factor > 10) == lacks
    factor, basis = network_evidence(machine, 16)
    assert "between nodes" not in basis
    assert factor < 3


def test_an_allreduce_that_is_too_quick_for_its_nodes(tmp_path):
    log = (osu(0.3, 0.4, 0.9), "@2")
    assert "raise --ranks-per-node" in calibrate(tmp_path, log, per_node=1).err
    assert "too quick" not in calibrate(tmp_path, log, per_node=2).err


def test_what_counts_as_a_figure_between_nodes():
    assert [name for name in presets() if lacks_figure_between_nodes(load_machine(name))] == ["reference"]
    assert not lacks_figure_between_nodes(Machine(alpha=1e-6, beta=1e-9, gamma=1e-9))
    given = load_machine("reference", alpha=2e-6)
    assert not lacks_figure_between_nodes(given)
    assert "no figure" not in network_evidence(given, 64).basis
    assert lacks_figure_between_nodes(load_machine("reference", beta=1e-9))
    one_rank = Machine(gamma=1e-9, inside=[Range(0, 1e-6, 1e-9)])
    assert lacks_figure_between_nodes(one_rank)
    one_rank.allreduce = [Curve(2, [8], [5.0])]
    assert not lacks_figure_between_nodes(one_rank)
