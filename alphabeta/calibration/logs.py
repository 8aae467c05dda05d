"""The tables in the output of the OSU and Intel MPI benchmarks, among whatever else a job printed."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from alphabeta.errors import InputError, require
from alphabeta.spec.job import MAX_RANKS
from alphabeta.storage.files import read_text

# A title decides what a table is: column heads are the same for different benchmarks.
_OSU = re.compile(r"#\s*OSU\s+(\S+)\s+(.*?)\s*Test\b", re.IGNORECASE)
_IMB = re.compile(r"#\s*Benchmarking\s+(\S+)", re.IGNORECASE)
_KINDS = {
    "allreduce latency": "allreduce",
    "allreduce": "allreduce",
    "multi-allreduce": "allreduce",
    "latency": "message",
    "multi latency": "message",
    "pingpong": "message",
    "multi-pingpong": "message",
    "bandwidth": "bandwidth",
    "multiple bandwidth / message rate": "bandwidth",
}
_GPU_SIGNS = re.compile(r"\bnGpus\b|\bNCCL\b|IMB-MPI1-GPU")
_RANK_TAG = re.compile(r"^\s*(\d+:|\[\d+\]|\[[\w@.,-]+\]\s*<stdout>:)\s")  # from srun -l, mpiexec -l, --tag-output
_NUMBER = re.compile(r"\d+([.,]\d*)?([eE][+-]?\d+)?")
_IMB_RANKS = re.compile(r"#processes\s*=\s*(\d+)|groups of\s+(\d+)\s+processes")
_STATED_RANKS = re.compile(r"^\W*Processes\s*=\s*(\d+)|\s(?:-n|-np|--ntasks)[ =](\d+)\s.*osu_allreduce")
_NAMED_RANKS = re.compile(r"(?<![\d.])(\d+)[_-]?(?:ranks|processes|procs)", re.IGNORECASE)
_FEWEST_ROWS = 3


@dataclass
class Table:
    path: Path
    line: int
    title: str
    kind: str | None  # allreduce, message or bandwidth; None for a benchmark that is of no use here
    gpu: bool = False
    ranks: int | None = None
    ranks_stated: bool = False  # by the benchmark itself
    values: dict[int, float] = field(default_factory=dict)  # by bytes: microseconds, or MB/s
    column: int = 1
    columns: int = 0
    ended: bool = False

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"


def split_spec(spec: str) -> tuple[Path, int | None]:
    """FILE or FILE@RANKS"""
    name, at, ranks = spec.rpartition("@")
    if not at or Path(spec).exists():
        return Path(spec), None
    require(ranks.isdecimal() and 2 <= int(ranks) <= MAX_RANKS, f"{spec}: the ranks after @ must be 2 or more.")
    return Path(name), int(ranks)


def read_log(spec: str) -> tuple[list[Table], list[str]]:
    """The usable tables of FILE[@RANKS], and warnings."""
    path, ranks = split_spec(spec)
    text = read_text(path)
    tables, warnings = _tables(path, text), []
    known = [table for table in tables if table.kind]
    usable = [table for table in known if not table.gpu and len(table.values) >= _FEWEST_ROWS]
    if not usable:
        raise InputError(f"{path} {_why_unusable(text, tables)}")
    if any(table.gpu for table in tables):
        warnings.append(f"{path}: tables that time GPU buffers were left out.")
    for table in known:
        if not table.gpu and len(table.values) < max(len(one.values) for one in known if one.title == table.title):
            fate = "used as far as it goes" if len(table.values) >= _FEWEST_ROWS else "left out"
            warnings.append(f"{table.place}: the table is cut off, and was {fate}.")
    return usable, warnings + _settle_ranks([table for table in usable if table.kind == "allreduce"], path, ranks)


def _why_unusable(text: str, tables: list[Table]) -> str:
    if any(table.gpu for table in tables) or (not tables and _GPU_SIGNS.search(text)):
        kind = "timings of GPU buffers" if tables else "no usable MPI table, only GPU (NCCL) timings"
        return f"holds {kind}. The solvers send from host memory: run osu_allreduce without -d."
    found = ", ".join(dict.fromkeys(table.title for table in tables))
    cause = f" Its tables ({found}) are of other benchmarks, or have under {_FEWEST_ROWS} rows." if found else ""
    wanted = "osu_allreduce, osu_latency, or IMB-MPI1 Allreduce or PingPong"
    return f"holds no usable table.{cause} Give the output of {wanted}, with its title line."


def _settle_ranks(tables: list[Table], path: Path, given: int | None) -> list[str]:
    named, notes = _NAMED_RANKS.search(path.name), []
    stated = sorted({table.ranks or 0 for table in tables if table.ranks_stated})
    require(not given or not stated or given in stated, f"{path} says it ran on {stated} ranks, not on {given}.")
    for table in (table for table in tables if not table.ranks_stated):
        guess = table.ranks or (int(named[1]) if named else None)
        require(given or guess, f"{table.place}: OSU does not state its rank count. Write --log {path}@RANKS.")
        if given and guess and guess != given:
            notes.append(f"{path} seems to be of {guess} ranks; {given} was used, as given.")
        elif not given:
            notes.append(f"{path}: taken to be of {guess} ranks, by its {'text' if table.ranks else 'name'}.")
        table.ranks = given or guess
    for table in tables:
        require(
            2 <= (table.ranks or 0) <= MAX_RANKS, f"{table.place}: cannot use an allreduce on {table.ranks} rank(s)."
        )
    return list(dict.fromkeys(notes))


def _tables(path: Path, text: str) -> list[Table]:
    tables: list[Table] = []
    stated, lines = None, text.split("\n")
    for number, tagged in enumerate(lines, start=1):
        line = _RANK_TAG.sub("", tagged)
        if found := _STATED_RANKS.search(line):
            stated = int(found[1] or found[2])
        elif osu := _OSU.search(line):
            kind = _KINDS.get(" ".join(osu[2].lower().split())) if osu[1].upper().startswith("MPI") else None
            gpu = bool(re.search("CUDA|ROCM|OPENACC|SYCL|CCL", osu[1].upper()))
            tables.append(Table(path, number, f"OSU {osu[2]}", kind, gpu, stated))
        elif imb := _IMB.search(line):
            kind = _KINDS.get(imb[1].lower())
            tables.append(Table(path, number, f"IMB {imb[1]}", kind, "IMB-MPI1-GPU" in text))
        elif tables and not tables[-1].ended:
            _add_line(tables[-1], line, number, unfinished=number == len(lines))
    return tables


def _add_line(table: Table, line: str, number: int, unfinished: bool) -> None:
    words = line.split()
    if found := _IMB_RANKS.search(line):
        table.ranks, table.ranks_stated = int(found[1] or found[2]), True
    elif "#bytes" in words:
        table.column = next((words.index(head) for head in ("t_avg[usec]", "t[usec]") if head in words), 1)
    elif len(words) > table.column and words[0].isdecimal() and _NUMBER.fullmatch(words[table.column]):
        size, value = int(words[0]), float(words[table.column].replace(",", "."))
        table.columns = table.columns or len(words)
        if size <= max(table.values, default=-1):  # some other program's table has begun
            table.ended = True
        elif len(words) == table.columns and not (unfinished and not re.search(r"[.,]\d\d$", words[table.column])):
            plausible = size < 2**40 and (0 < value < 1e9 or not size or not table.kind)
            require(plausible, f"{table.path}, line {number}: {line.strip()!r} is no plausible measurement.")
            table.values[size] = value
