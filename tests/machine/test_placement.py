"""Where ranks are put, and what their collectives cost there."""

import pytest

from alphabeta.machine.description import Curve, Range
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Network
from alphabeta.machine.placement import on_nodes, packed

NEAR, FAR = 1e-6, 1e-4
LINKS = {"inside": [Range(0, NEAR, 0.0)], "between": [Range(0, FAR, 0.0)]}


@pytest.mark.parametrize(
    ("ranks", "threads", "per_node", "cores", "nodes"),
    [
        (128, None, 128, 1, 1),
        (129, None, 128, 1, 2),
        (4, None, 4, 1, 1),
        (4, 1, 4, 32, 1),
        (129, 1, 128, 1, 2),
        (9, 48, 2, 64, 5),
        (3, 200, 1, 128, 3),
    ],
)
def test_ranks_take_the_fewest_nodes_that_give_each_thread_a_core(ranks, threads, per_node, cores, nodes):
    placement = packed(Machine(ranks_per_node=128), ranks, threads)
    assert (*placement, placement.nodes) == (ranks, per_node, cores, nodes)


@pytest.mark.parametrize(
    ("cores", "threads", "expected"),
    [
        (128, 1, [(3, 1, 128), (24, 8, 16), (384, 128, 1)]),
        (24, 1, [(3, 1, 24), (12, 4, 6), (72, 24, 1)]),
        (24, 12, [(3, 1, 24), (6, 2, 12)]),
        (4, 1, [(3, 1, 4), (12, 4, 1)]),
        (1, 1, [(3, 1, 1)]),
    ],
)
def test_whole_nodes_have_one_rank_a_few_or_as_many_as_fit(cores, threads, expected):
    assert on_nodes(Machine(ranks_per_node=cores), 3, threads) == expected


@pytest.mark.parametrize(("per_node", "seconds"), [(None, 2 * NEAR), (2, NEAR + FAR), (1, 2 * FAR)])
def test_ranks_that_are_spread_out_send_between_nodes(per_node, seconds):
    """Four ranks double recursively in two steps."""
    network = Network(Machine(ranks_per_node=4, **LINKS), 4, per_node)
    assert network.cost("allreduce", 1).seconds == pytest.approx(seconds)


def test_a_measurement_on_full_nodes_is_scaled_to_fewer_ranks_on_each():
    """On two full nodes, the schedule has two steps inside and one between. With a rank on each, only that one."""
    curves = [Curve(4, [8, 8192], [5.0, 5.0]), Curve(8, [8, 8192], [300.0, 300.0])]
    network = Network(Machine(ranks_per_node=4, allreduce=curves, **LINKS), 2, per_node=1)
    assert network.cost("allreduce", 1).seconds == pytest.approx(300e-6 * FAR / (2 * NEAR + FAR))
    assert "scaled from full nodes to 1 rank(s) on each" in network.evidence.basis
