"""Machines as text."""

from typing import Any

import msgspec

from alphabeta.machine.curves import seconds_at
from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.evidence import compute_evidence
from alphabeta.machine.files import Machine
from alphabeta.machine.network import textbook
from alphabeta.report.text import duration, facts, paragraphs, size, table

_SHOWN_BYTES = (8, 512, 4096, 32768, 262144)


def machine_summary(machine: Machine) -> dict[str, Any]:
    brief = textbook(machine)
    figures = msgspec.structs.asdict(machine)
    del figures["borrowed"]  # the sources and the basis of each answer tell of it
    return figures | {"alpha": brief.alpha, "beta": brief.beta, "gamma": brief.gamma}


def in_brief(machine: Machine) -> tuple[str, str, str]:
    alpha, beta, gamma = (machine_summary(machine)[key] for key in ("alpha", "beta", "gamma"))
    bandwidth = f" ({size(WORD_BYTES / beta)}/s)" if beta else ""
    return duration(alpha), duration(beta) + bandwidth, duration(gamma)


def machine_text(machine: Machine) -> str:
    alpha, beta, gamma = in_brief(machine)
    shares = [
        f"{size(amount)} of {name}"
        for name, amount in (("cache", machine.cache_bytes), ("memory", machine.memory_bytes))
        if amount
    ]
    lines = [
        ("α", f"{alpha} a message"),
        ("β", f"{beta} a word"),
        ("γ", f"{gamma} a flop; {compute_evidence(machine).basis}"),
        ("node", f"{machine.ranks_per_node} rank(s)" + (f", each with {' and '.join(shares)}" if shares else "")),
        ("noise", f"{machine.noise:.0%}"),
    ]
    rows = [
        (f"{one.ranks:,}", *(duration(seconds_at(one, count)) for count in _SHOWN_BYTES)) for one in machine.allreduce
    ]
    curves = "Allreduce:\n" + table(("ranks", *map(size, _SHOWN_BYTES)), rows) if rows else ""
    title = ": ".join(filter(None, (machine.name, machine.description)))
    return paragraphs(
        title, facts(lines), curves, "Sources:\n" + facts(machine.sources.items()) if machine.sources else ""
    )


def fit_text(errors: list[dict[str, Any]]) -> str:
    if not errors:
        return "The times are used as measured. With logs of three rank counts or more, the fit's error is shown here."
    rows = [(one["what"], f"{one['error']:.0%}", f"{one['baseline_error']:.0%}", one["baseline"]) for one in errors]
    return table(("fit", "median error", "baseline", ""), rows, left=[0, 3])


def presets_text(machines: list[Machine]) -> str:
    rows = [(one.name, one.ranks_per_node, in_brief(one)[0], one.description) for one in machines]
    return table(("name", "ranks a node", "α", ""), rows, left=[0, 3])
