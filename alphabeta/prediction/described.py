"""What a user's own method costs on a machine: predicted from its Description, or as a program to replay."""

import math

import numpy as np

from alphabeta.errors import require
from alphabeta.machine.description import WORD_BYTES, Machine
from alphabeta.machine.evidence import network_evidence
from alphabeta.machine.network import Cost, Network
from alphabeta.machine.write import textbook
from alphabeta.prediction.candidates import USUAL_LENGTHS, Candidate
from alphabeta.prediction.search import Prediction, Subject, summarise
from alphabeta.simulation.program import Program, Stage
from alphabeta.spec.job import Shape, check_ranks
from alphabeta.spec.options import check_counts
from alphabeta.theory.check_described import values_of
from alphabeta.theory.described import COLLECTIVES, Description, lengths
from alphabeta.trace.recording import Recording

ONE_RATE = "assumed: the machine's one γ for every flop, and no fixed costs"
_USUAL_ITERATIONS = 100_000
_SIMULATED_ROUNDS = 4


def _words(kind: str, words: float, ranks: int) -> int | np.ndarray:
    return math.ceil(words) if kind == "allreduce" else np.full(ranks, math.ceil(words))


def _gamma(machine: Machine) -> float:
    return textbook(machine).gamma or 0.0


def predict_own(
    method: Description, shape: Shape, machine: Machine, ranks: int, wanted: list[int] | None,
    block: int = 1, iterations: int | None = None,
) -> Prediction:  # fmt: skip
    check_counts(block=block, iterations=iterations)
    check_ranks(ranks)
    total, values, network = iterations or _USUAL_ITERATIONS, values_of(shape, ranks, block), Network(machine, ranks)

    def candidate(s: int) -> Candidate:
        parts, most = np.zeros(3), 0.0
        for length, count in lengths(total, s):
            flops, collectives = method.round(values, length)
            sent = [network.cost(kind, _words(kind, words, ranks)) for kind, words in collectives if ranks > 1]
            parts += count * np.array([flops * _gamma(machine), *np.sum([Cost(0, 0), *sent], axis=0)])
            most = max([most, *(words for _, words in collectives)])
        compute, latency, bandwidth = parts.tolist()
        times = {
            "seconds": compute + latency + bandwidth,
            "compute": compute,
            "latency": latency,
            "bandwidth": bandwidth,
        }
        return Candidate(s=s, **times, memory_bytes=WORD_BYTES * most)

    basis = {"network": network_evidence(machine, ranks).basis, "compute": ONE_RATE, "work": "assumed: as described"}
    basis |= {} if iterations else {"iterations": f"assumed: {total:,}, since none were given"}
    candidates = [candidate(s) for s in wanted or USUAL_LENGTHS if wanted or s <= total]
    return summarise(Subject(method.name, total, None), network, candidates, candidate(1), [], basis)


def described_program(
    method: Description, shape: Shape, machine: Machine, ranks: int, s: int, block: int, iterations: int
) -> Program:
    """Mean rounds, since the last may be short. A round's flops come before its first collective."""
    values, counts, rows = values_of(shape, ranks, block), [], []
    for length, count in lengths(iterations, s):
        flops, collectives = method.round(values, length)
        counts.append(count)
        rows.append([flops, *(words for _, words in collectives)])
    flops, *words = np.average(rows, axis=0, weights=counts).tolist()
    work, kinds = np.full(ranks, flops * _gamma(machine)), [kind for kind, _ in method.collectives]
    stages = [Stage(work * (at == 0), kind, _words(kind, words[at], ranks)) for at, kind in enumerate(kinds)]
    rounds = min(sum(counts), _SIMULATED_ROUNDS)
    return Program(ranks, [stages or [Stage(work, None, 0)]] * rounds, sum(counts), sum(counts) / rounds)


def recorded_program(recording: Recording, machine: Machine) -> tuple[Program, dict[str, str]]:
    """Each recorded call is a round. If no flops were counted, the measured time between the calls stands."""
    ranks, first = recording.ranks, [rank.first for rank in recording.ranks]
    others = sorted({kind for rank in ranks for kind in rank.calls} - COLLECTIVES.keys())
    require(not others, f"only {', '.join(COLLECTIVES)} can be replayed, and the recording has {', '.join(others)}.")
    in_step = len({tuple(call.kind for call in calls) for calls in first}) == 1
    require(first[0] and in_step, "the ranks recorded no calls, or not the same ones.")
    counted, repeat = any(rank.flops for rank in ranks), sum(ranks[0].calls.values()) / len(first[0])
    work = np.array([[call.flops if counted else call.seconds for call in calls] for calls in first]).T + 1e-30
    totals = np.array([rank.flops * _gamma(machine) if counted else rank.seconds for rank in ranks])
    work *= totals / repeat / work.sum(axis=0)
    rounds = []
    for compute, calls in zip(work, zip(*first, strict=True), strict=True):
        words = np.ceil([call.words for call in calls]).astype(np.int64)
        rounds.append([Stage(compute, calls[0].kind, int(words.max()) if calls[0].kind == "allreduce" else words)])
    basis = {"compute": ONE_RATE if counted else "measured between the calls, where they were recorded"}
    return Program(len(ranks), rounds, sum(ranks[0].calls.values()), repeat), basis
