"""What a user's own method costs on a machine: predicted from its Description, or as a program to replay."""

import numpy as np

from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.evidence import network_evidence
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Cost, Network
from alphabeta.prediction.candidates import USUAL_LENGTHS, Candidate
from alphabeta.prediction.search import Prediction, Subject, summarise
from alphabeta.simulation.described import ONE_RATE, flop_seconds, whole_words
from alphabeta.spec.job import Shape, check_ranks
from alphabeta.spec.options import check_counts
from alphabeta.theory.described import Description, lengths, values_of

_USUAL_ITERATIONS = 100_000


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
            sent = [network.cost(kind, whole_words(kind, words, ranks)) for kind, words in collectives if ranks > 1]
            parts += count * np.array([flops * flop_seconds(machine), *np.sum([Cost(0, 0), *sent], axis=0)])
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
