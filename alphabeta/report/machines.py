"""Machines as text."""

import math
from typing import Any

import msgspec

from alphabeta.machine.curves import seconds_at
from alphabeta.machine.description import WORD_BYTES
from alphabeta.machine.evidence import compute_evidence
from alphabeta.machine.files import Machine
from alphabeta.machine.libraries import LIBRARIES
from alphabeta.machine.network import WORTH_SETTING, DoublingNetwork, Network, textbook
from alphabeta.report.text import duration, facts, paragraphs, size, table

_SHOWN_BYTES = (8, 512, 4096, 32768, 262144)


def machine_summary(machine: Machine) -> dict[str, Any]:
    brief = textbook(machine)
    figures = msgspec.structs.asdict(machine)
    del figures["borrowed"]  # the sources and the basis of each answer tell of it
    return figures | {"alpha": brief.alpha, "beta": brief.beta, "gamma": brief.gamma}


def in_brief(machine: Machine) -> tuple[str, str, str]:
    """α, β and γ."""
    summary = machine_summary(machine)
    beta = duration(summary["beta"])
    if summary["beta"]:
        beta += f" ({size(WORD_BYTES / summary['beta'])}/s)"
    return duration(summary["alpha"]), beta, duration(summary["gamma"])


def machine_text(machine: Machine) -> str:
    title = ": ".join(filter(None, (machine.name, machine.description)))
    alpha, beta, gamma = in_brief(machine)
    lines = [
        ("α", f"{alpha} a message"),
        ("β", f"{beta} a word"),
        ("γ", f"{gamma} a flop; {compute_evidence(machine).basis}"),
        ("node", _node_text(machine)),
        ("noise", f"{machine.noise:.0%}"),
    ]
    sections = [title, facts(lines)]
    if machine.allreduce:
        sections.append(f"Allreduce:\n{_allreduce_table(machine)}")
        sections.append(_setting_text(machine))
    if machine.sources:
        sections.append(f"Sources:\n{facts(machine.sources.items())}")
    return paragraphs(*sections)


def _node_text(machine: Machine) -> str:
    shares = []
    if machine.cache_bytes:
        shares.append(f"{size(machine.cache_bytes)} of cache")
    if machine.memory_bytes:
        shares.append(f"{size(machine.memory_bytes)} of memory")
    text = f"{machine.ranks_per_node} rank(s)"
    if shares:
        text += f", each with {' and '.join(shares)}"
    return text


def _allreduce_table(machine: Machine) -> str:
    rows = []
    for curve in machine.allreduce:
        times = [duration(seconds_at(curve, count)) for count in _SHOWN_BYTES]
        rows.append((f"{curve.ranks:,}", *times))
    return table(("ranks", *map(size, _SHOWN_BYTES)), rows)


def setting_summary(machine: Machine) -> dict[str, Any] | None:
    """The variables that would speed up some allreduces on the most ranks that were measured, if there are any."""
    library = LIBRARIES.get(machine.schedules.get("allreduce", ""))
    if not library or not machine.allreduce:
        return None
    curve = machine.allreduce[-1]
    usual = Network(machine, curve.ranks)
    doubling = DoublingNetwork(usual)
    speedups = []
    for count in curve.bytes:
        words = math.ceil(count / WORD_BYTES)
        speedups.append(usual.cost("allreduce", words).seconds / doubling.cost("allreduce", words).seconds)
    if max(speedups) < WORTH_SETTING:
        return None
    return {"variables": library.setting, "ranks": curve.ranks, "bytes": curve.bytes, "speedups": speedups}


def _setting_text(machine: Machine) -> str:
    setting = setting_summary(machine)
    if not setting:
        return ""
    speedups = setting["speedups"]
    gaining = [count for count, speedup in zip(setting["bytes"], speedups, strict=True) if speedup >= WORTH_SETTING]
    sizes = " to ".join(dict.fromkeys([size(gaining[0]), size(gaining[-1])]))
    gain = f"By its schedule, on {setting['ranks']:,} ranks that is up to {max(speedups):.1f} times as fast at {sizes}"
    if min(speedups) < 1 / WORTH_SETTING:
        gain += f", and up to {1 / min(speedups):.1f} times as slow at other sizes"
    return f"To keep MPI to recursive doubling, set {setting['variables']}\n{gain}. If you set it, calibrate again."


def fit_text(errors: list[dict[str, Any]]) -> str:
    if not errors:
        return "The times are used as measured. With logs of three rank counts or more, the fit's error is shown here."
    rows = [(one["what"], f"{one['error']:.0%}", f"{one['baseline_error']:.0%}", one["baseline"]) for one in errors]
    return table(("fit", "median error", "baseline", ""), rows, left=[0, 3])


def presets_text(machines: list[Machine]) -> str:
    rows = [(one.name, one.ranks_per_node, in_brief(one)[0], one.description) for one in machines]
    return table(("name", "ranks a node", "α", ""), rows, left=[0, 3])
