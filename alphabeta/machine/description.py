"""What a machine file holds. α is in seconds, β in seconds for a word of 8 bytes, γ in seconds for a flop."""

import os
from pathlib import Path
from typing import Literal

from msgspec import Struct, field

FORMAT = 1
WORD_BYTES = 8
Engine = Literal["mpi", "spark"]


class Range(Struct, forbid_unknown_fields=True):
    """A message of this many bytes or more, up to the next range, costs α + β·words."""

    from_bytes: int
    alpha: float
    beta: float


class Curve(Struct, forbid_unknown_fields=True):
    """Measured times of an allreduce."""

    ranks: int
    bytes: list[int]
    microseconds: list[float]


class Rate(Struct, forbid_unknown_fields=True):
    """Nanoseconds for one unit of a kernel's work, at each working-set size if it has any."""

    ns: list[float]
    at: list[float] = field(default_factory=list)


class Machine(Struct, kw_only=True, forbid_unknown_fields=True):
    """Alone, α, β and γ are the whole machine. Beside the tables, they rescale them."""

    format: int = FORMAT
    name: str = ""
    description: str = ""
    engine: Engine = "mpi"
    alpha: float | None = None
    beta: float | None = None
    gamma: float | None = None
    ranks_per_node: int = 1
    cache_bytes: float | None = None  # a rank's share of the last level
    memory_bytes: float | None = None  # a rank's share
    noise: float = 0.1  # the relative spread of repeated timings
    kernels_from: str | None = None  # the machine whose kernel rates stand in for this one's
    kernel_slowdown: float = 1.0
    schedules: dict[str, str] = field(default_factory=dict)
    inside: list[Range] = field(default_factory=list)  # a node
    between: list[Range] = field(default_factory=list)  # nodes
    allreduce: list[Curve] = field(default_factory=list)
    kernels: dict[str, Rate] = field(default_factory=dict)
    published: dict[str, float] = field(default_factory=dict)  # a paper's own α, β and γ, for that paper's bounds
    sources: dict[str, str] = field(default_factory=dict)  # for each key: "measured: ...", and so on

    @classmethod
    def load(cls, name: str | os.PathLike[str]) -> "Machine":
        """A preset, or a machine file."""
        from alphabeta.machine.read import load_machine

        return load_machine(os.fspath(name))

    def save(self, path: str | os.PathLike[str]) -> None:
        from alphabeta.machine.read import as_stored
        from alphabeta.machine.write import to_toml
        from alphabeta.storage.files import write_bytes

        write_bytes(Path(path), to_toml(as_stored(self, Path(path))).encode())

    def __repr__(self) -> str:
        from alphabeta.machine.write import textbook

        brief = textbook(self)
        rates = ", ".join(
            f"{name} = {value or 0:.3g} s"
            for name, value in zip("αβγ", (brief.alpha, brief.beta, brief.gamma), strict=True)
        )
        return f"<Machine {self.name!r}: {rates}; {self.ranks_per_node} rank(s) a node>"
