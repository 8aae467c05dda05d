"""A program as SimGrid's time-independent traces, with a platform and the command that replays them."""

import shlex
from collections.abc import Iterator

import numpy as np

from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.network import Network
from alphabeta.simulation.program import Program, Stage

_FLOPS_A_SECOND = 1e9
# A plain α + β·words for each message, which occupies sender and receiver alike.
_SETTINGS = (
    "network/model:CM02", "network/crosstraffic:0", "network/TCP-gamma:0", "smpi/send-is-detached-thresh:0",
    "smpi/allreduce:rdb", "smpi/allgatherv:ring", "smpi/alltoallv:ring",
)  # fmt: skip
_PLATFORM = """<?xml version="1.0"?>
<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">
<platform version="4.1">
  <!-- A message crosses two links, so each has half the latency. -->
  <cluster id="cluster" prefix="rank" suffix="" radical="0-{last}" speed="{speed:g}f"
           bw="{bandwidth:.9g}Bps" lat="{latency:.9g}s" sharing_policy="SPLITDUPLEX"/>
</platform>
"""


def simgrid_files(program: Program, network: Network, rounds: int) -> Iterator[tuple[str, str]]:
    """Names and contents. The platform is flat, with the network's one α and β."""
    ranks = range(program.ranks)
    for rank in ranks:
        cycle = [
            "".join(f"{rank} {action}\n" for stage in stages for action in _actions(stage, rank, network))
            for stages in program.rounds
        ]
        body = "".join(cycle[number % len(cycle)] for number in range(rounds))
        yield f"rank{rank}.txt", f"{rank} init\n{body}{rank} finalize\n"
    yield "traces.txt", "".join(f"rank{rank}.txt\n" for rank in ranks)
    yield "hosts.txt", "".join(f"rank{rank}\n" for rank in ranks)
    link = {"bandwidth": WORD_BYTES / max(network.beta, 1e-18), "latency": network.alpha / 2}
    yield "platform.xml", _PLATFORM.format(last=program.ranks - 1, speed=_FLOPS_A_SECOND, **link)
    command = ["smpirun", "-np", str(program.ranks), "-platform", "platform.xml", "-hostfile", "hosts.txt"]
    command += ["-replay", "traces.txt", *(f"--cfg={setting}" for setting in _SETTINGS)]
    yield "run.sh", f'#!/bin/sh\ncd "$(dirname "$0")" && exec {shlex.join(command)}\n'


def _actions(stage: Stage, rank: int, network: Network) -> Iterator[str]:
    """Counts are of elements, and datatype 0 is a double."""
    yield f"compute {stage.compute[rank] * _FLOPS_A_SECOND:.6g}"
    if stage.kind == "allreduce":
        additions = (network.ranks - 1).bit_length() * stage.words * network.addition
        yield f"allreduce {stage.words} {additions * _FLOPS_A_SECOND:.6g} 0"
    elif stage.kind:
        words = np.broadcast_to(stage.words, network.ranks)
        if stage.kind == "allgather":
            yield f"allgatherv {words[rank]} {' '.join(map(str, words))} 0 0"
        else:
            parts = -(-words // network.ranks)
            sent, received = np.full(network.ranks, parts[rank]), parts
            yield f"alltoallv {' '.join(map(str, [sent.sum(), *sent, received.sum(), *received]))} 0 0"
