"""What a machine file holds. α is in seconds, β in seconds for a word of 8 bytes, γ in seconds for a flop."""

from typing import Literal

from msgspec import Struct, field

FORMAT = 1
WORD_BYTES = 8
Engine = Literal["mpi", "spark"]
Table = Literal["allreduce", "kernels"]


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


class Hardware(Struct, kw_only=True, forbid_unknown_fields=True):
    """The figures of a machine. `files.Machine` explains each, and adds loading and saving."""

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
    sources: dict[str, str] = field(default_factory=dict)  # for people: where each key's figures came from
    borrowed: list[Table] | None = None  # the tables that were measured on another machine


def is_borrowed(machine: Hardware, table: Table) -> bool:
    return table in (machine.borrowed or ())
