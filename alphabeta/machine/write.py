"""A machine as TOML for people: short, and with its units beside the figures."""

import json
import textwrap
from collections.abc import Iterable, Iterator

from alphabeta.machine.compute import KERNELS
from alphabeta.machine.description import Hardware
from alphabeta.machine.network import textbook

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
    "borrowed": "measured on another machine",
}
_WIDTH = 110


def to_toml(machine: Hardware) -> str:
    lines: list[str] = []
    for part in (_scalars, _in_brief, _links, _small_tables, _curves, _kernels):
        lines.extend(part(machine))
    return "\n".join(lines) + "\n"


def _value(value: object) -> str:
    if isinstance(value, str):
        encodable = value.encode(errors="replace").decode()
        return json.dumps(encodable, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, Iterable):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return f"{value:.4g}"
    return str(value)


def _key(name: str) -> str:
    if name.isidentifier() and name.isascii():
        return name
    return _value(name)


def _scalars(machine: Hardware) -> Iterator[str]:
    for key in ("format", "name", "description", "engine"):
        yield f"{key} = {_value(getattr(machine, key))}"
    for key, note in _NOTES.items():
        value = getattr(machine, key)
        if value is None or (key == "kernel_slowdown" and value == 1):
            continue
        line = f"{key} = {_value(value)}"
        if note:
            line += f"  # {note}"
        yield line


def _in_brief(machine: Hardware) -> Iterator[str]:
    brief = textbook(machine)
    unset = [key for key in ("alpha", "beta", "gamma") if getattr(machine, key) != getattr(brief, key)]
    if unset:
        yield "\n# The tables below in brief. Set one of these, and the tables are rescaled to match it."
    for key in unset:
        yield f"# {key} = {_value(getattr(brief, key))}  # {_NOTES[key]}"


def _links(machine: Hardware) -> Iterator[str]:
    for key, place in (("inside", "inside a node"), ("between", "between nodes")):
        ranges = getattr(machine, key)
        if not ranges:
            continue
        yield f"\n# A message {place} takes alpha seconds, plus beta seconds for each word of 8 bytes."
        yield f"{key} = ["
        for part in ranges:
            yield f"    {{ from_bytes = {part.from_bytes}, alpha = {part.alpha:.4g}, beta = {part.beta:.4g} }},"
        yield "]"


def _small_tables(machine: Hardware) -> Iterator[str]:
    for key in ("schedules", "published", "sources"):
        table = getattr(machine, key)
        if table:
            yield f"\n[{key}]"
        for name, value in table.items():
            yield f"{_key(name)} = {_value(value)}"


def _curves(machine: Hardware) -> Iterator[str]:
    for curve in machine.allreduce:
        yield "\n[[allreduce]]  # takes precedence over alpha and beta of the links"
        yield f"ranks = {curve.ranks}"
        for key in ("bytes", "microseconds"):
            yield textwrap.fill(f"{key} = {_value(getattr(curve, key))}", _WIDTH, subsequent_indent="    ")


def _kernels(machine: Hardware) -> Iterator[str]:
    if machine.kernels_from or not machine.kernels:
        return
    yield "\n[kernels]  # nanoseconds"
    for name, rate in machine.kernels.items():
        figures = f"ns = {_value(rate.ns)}"
        note = f"for {KERNELS[name].unit}"
        if rate.at:
            figures += f", at = {_value(rate.at)}"
            note += f", by {KERNELS[name].size}"
        yield f"{name} = {{ {figures} }}  # {note}"
