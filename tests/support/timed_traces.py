"""Traces with real counts, and with the times that a known machine would have given them."""

import copy

import numpy as np
from msgspec.structs import replace

import alphabeta
from alphabeta import Machine, Trace
from alphabeta.simulation.accounts import network_of, priced
from tests.support.helpers import ROOT

_PROBED_WORDS = (1, 528, 8256)


def stored(name="dcd-s16.json.gz"):
    return Trace.load(ROOT / "traces" / name)


def solved(world, data, options):
    """For the pool."""
    return alphabeta.solve(data, comm=world.comm, trace=True, **options)


def scaled(machine, network=1.0, compute=1.0):
    def links(ranges):
        return [replace(part, alpha=network * part.alpha, beta=network * part.beta) for part in ranges]

    curves = [replace(one, microseconds=[network * time for time in one.microseconds]) for one in machine.allreduce]
    tables = {"inside": links(machine.inside), "between": links(machine.between), "allreduce": curves}
    return replace(machine, kernel_slowdown=compute * machine.kernel_slowdown, **tables)


def slow(name="reference"):
    """So slow that a small trace's rounds take long enough to learn from."""
    return replace(scaled(Machine.load(name), 3000, 500), sources={"slow_links": "for a test"})


def with_times(trace, computing, in_collectives, **changes):
    """Each rank's seconds. The set-up and the tests take none."""
    trace = copy.deepcopy(trace)
    for rank, compute, collectives in zip(trace.ranks, computing, in_collectives, strict=True):
        for phase in rank.phases.values():
            phase.seconds = 0.0
        rank.phases["steps"].seconds = float(compute)
        rank.phases["allreduce"].seconds = float(collectives)
        rank.seconds = float(compute + collectives)
    seconds = max(rank.seconds for rank in trace.ranks)
    return replace(trace, **{"seconds": seconds, "oversubscribed": False, "probe": []} | changes)


def timed_on(trace, machine, probed=False):
    account = priced(trace, machine)
    ones = np.ones(trace.plan.ranks)
    probe = []
    if probed:
        calls = trace.ranks[0].phases["allreduce"]
        sizes = sorted({*_PROBED_WORDS, max(round(calls.words / max(calls.calls, 1)), 1)})
        probe = [(words, network_of(trace, machine).cost("allreduce", words).seconds) for words in sizes]
    return with_times(trace, account.compute * ones, (account.waiting + account.network) * ones, probe=probe)
