"""A machine as TOML for people: short, and with its units beside the figures."""

import json
import textwrap
from collections.abc import Iterable, Iterator

from alphabeta.machine.compute import KERNELS, table_gamma
from alphabeta.machine.description import Machine
from alphabeta.machine.network import Network

_NOTES = {
    "alpha": "seconds a message",
    "beta": "seconds a word of 8 bytes",
    "gamma": "seconds a flop",
    "ranks_per_node": "",
    "cache_bytes": "a rank's share of the last-level cache",
    "memory_bytes": "a rank's share",
    "noise": "relative spread of repeated timings",
    "kernels_from": "whose kernel rates are assumed",
    "kernel_slowdown": "multiplies every kernel's time",
}


def textbook(machine: Machine) -> Machine:
    """The machine reduced to one α, one β and one γ."""
    network = Network(machine, 1)
    gamma = table_gamma(machine) if machine.gamma is None and machine.kernels else machine.gamma
    return Machine(name=f"{machine.name} as α-β-γ", alpha=network.alpha, beta=network.beta, gamma=gamma)


def _value(value: object) -> str:
    if isinstance(value, str):
        return json.dumps(value.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _list(values: Iterable[object]) -> str:
    return f"[{', '.join(map(_value, values))}]"


def to_toml(machine: Machine) -> str:
    return "\n".join([*_scalars(machine), *_links(machine), *_tables(machine)]) + "\n"


def _scalars(machine: Machine) -> Iterator[str]:
    for key in ("format", "name", "description", "engine"):
        yield f"{key} = {_value(getattr(machine, key))}"
    for key, note in _NOTES.items():
        value = getattr(machine, key)
        if value is not None and (key != "kernel_slowdown" or value != 1):
            yield f"{key} = {_value(value)}" + (f"  # {note}" if note else "")
    summary = textbook(machine)
    unset = [key for key in ("alpha", "beta", "gamma") if getattr(machine, key) != getattr(summary, key)]
    if unset:
        yield "\n# The tables below in brief. Set one of these, and the tables are rescaled to match it."
    for key in unset:
        yield f"# {key} = {_value(getattr(summary, key))}  # {_NOTES[key]}"


def _links(machine: Machine) -> Iterator[str]:
    for key, place in (("inside", "inside a node"), ("between", "between nodes")):
        if getattr(machine, key):
            yield f"\n# A message {place} takes alpha seconds, plus beta seconds for each word of 8 bytes."
            yield f"{key} = ["
            for part in getattr(machine, key):
                yield f"    {{ from_bytes = {part.from_bytes}, alpha = {part.alpha:.4g}, beta = {part.beta:.4g} }},"
            yield "]"


def _tables(machine: Machine) -> Iterator[str]:
    for key in ("schedules", "published", "sources"):
        if getattr(machine, key):
            yield f"\n[{key}]"
            for name, text in getattr(machine, key).items():
                yield f"{name if name.isidentifier() and name.isascii() else _value(name)} = {_value(text)}"
    for curve in machine.allreduce:
        yield f"\n[[allreduce]]  # takes precedence over alpha and beta of the links\nranks = {curve.ranks}"
        for key in ("bytes", "microseconds"):
            yield textwrap.fill(f"{key} = {_list(getattr(curve, key))}", 110, subsequent_indent="    ")
    if machine.kernels and not machine.kernels_from:
        yield "\n[kernels]  # nanoseconds"
        for name, rate in machine.kernels.items():
            kernel, sizes = KERNELS[name], f", at = {_list(rate.at)}" if rate.at else ""
            note = f"for {kernel.unit}" + (f", by {kernel.size}" if rate.at else "")
            yield f"{name} = {{ ns = {_list(rate.ns)}{sizes} }}  # {note}"
