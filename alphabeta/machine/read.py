"""Finding, reading and checking machine files."""

import math
import os
import tomllib
from itertools import pairwise
from pathlib import Path

import msgspec

from alphabeta.errors import InputError, require, suggestion, unknown_key_hint
from alphabeta.machine.compute import KERNELS, borrowed_kernels
from alphabeta.machine.description import FORMAT, Curve, Engine, Machine, Range, Rate
from alphabeta.machine.schedules import SCHEDULES
from alphabeta.spec.methods import METHODS, SPARK_METHODS
from alphabeta.storage.files import check_version, read_text

# Above any real machine, yet below the same figure typed in the usual wrong unit.
_CEILINGS = {"alpha": (0.05, "seconds"), "beta": (1e-4, "seconds a word"), "gamma": (1e-5, "seconds a flop")}


def presets() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def machine_path(name: str) -> Path:
    if Path(name).is_file() or name.endswith(".toml") or "/" in name:
        return Path(name)
    known = presets()
    require(
        name.lower() in known,
        f"'{name}' is neither a file nor a preset ({', '.join(known)}).{suggestion(name, known)}",
    )
    return known[name.lower()]


def load_machine(name: str | None, engine: Engine = "mpi", **overrides: float | None) -> Machine:
    """A preset or a file, with alpha, beta or gamma replaced; or, without a name, those three on `engine`."""
    given = {key: value for key, value in overrides.items() if value is not None}
    require(name or len(given) == 3, "name a machine with --machine, or give --alpha, --beta and --gamma.")
    machine = _read(machine_path(name), ()) if name else Machine(name="α-β-γ", engine=engine)
    for key, value in given.items():
        _check_rate(key, value, "--", machine.engine)
    return msgspec.structs.replace(machine, **given)


def as_machine(given: Machine | str | os.PathLike[str]) -> Machine:
    """A caller's own Machine, checked; or the one that it names."""
    if not isinstance(given, Machine):
        require(
            isinstance(given, str | os.PathLike), f"machine is a preset's name, a file or a Machine, not {given!r}."
        )
        return load_machine(os.fspath(given))
    _check_loaded(given)
    require(given.kernels or not given.kernels_from, "kernels_from works in a file. Use Machine.load.")
    return _completed(given, "α-β-γ")


def _check_loaded(machine: Machine) -> None:
    """Unlike a file, it may hold both borrowed rates and their lender's name."""
    check_machine(msgspec.structs.replace(machine, kernels_from=None) if machine.kernels else machine)


def _completed(machine: Machine, name: str) -> Machine:
    in_order = sorted(machine.allreduce, key=lambda curve: curve.ranks)
    return msgspec.structs.replace(machine, name=machine.name or name, allreduce=in_order)


def as_stored(machine: Machine, path: Path) -> Machine:
    """Checked for a file at this path. Borrowed rates become its own if their file cannot be found from there."""
    lender = machine.kernels_from
    _check_loaded(machine)
    if not (lender and machine.kernels) or (path.parent / lender).is_file() or lender.lower() in presets():
        return machine
    sources = machine.sources | {"kernels": f"assumed: the rates of '{lender}'"}
    return msgspec.structs.replace(machine, kernels_from=None, sources=sources)


def _read(path: Path, borrowers: tuple[Path, ...]) -> Machine:
    try:
        table = tomllib.loads(read_text(path))
        check_version(path, "machine file", table.setdefault("format", FORMAT), FORMAT)
        machine = msgspec.convert(table, Machine)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, RecursionError) as error:
        hint = unknown_key_hint(error, Machine, Range, Curve, Rate)
        raise InputError(f"{path} is not a valid machine file: {error}.{hint}") from None
    try:
        check_machine(machine)
        require(path.resolve() not in borrowers, "kernels_from leads in a circle.")
        if machine.kernels_from:
            beside = path.parent / machine.kernels_from
            source = beside if beside.is_file() else machine_path(machine.kernels_from)
            lender = _read(source, (*borrowers, path.resolve()))
            require(lender.kernels, f"kernels_from: '{machine.kernels_from}' has no kernel rates.")
            machine.kernels = borrowed_kernels(lender, machine.cache_bytes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _completed(machine, path.stem)


def _check_rate(key: str, value: float, prefix: str = "", engine: str = "mpi") -> None:
    ceiling, unit = _CEILINGS[key]
    ceiling *= 500 if engine == "spark" else 1
    require(value >= 0, f"{prefix}{key} must be a number that is not negative, not {value}.")
    require(value <= ceiling, f"{prefix}{key} = {value:g} is implausible. It is in {unit}: write 1.5 us as 1.5e-6.")


def _rising(values: list[int] | list[float]) -> bool:
    return all(before < after for before, after in pairwise(values))


def check_machine(machine: Machine) -> None:
    for key in _CEILINGS:
        if getattr(machine, key) is not None:
            _check_rate(key, getattr(machine, key), engine=machine.engine)
    has_links = machine.inside or machine.between
    require(has_links or None not in (machine.alpha, machine.beta), "give alpha and beta, or inside or between.")
    has_kernels = machine.kernels or machine.kernels_from
    require(has_kernels or machine.gamma is not None, 'give gamma, or kernels_from = "reference".')
    require(not (machine.kernels and machine.kernels_from), "give [kernels] or kernels_from, not both.")
    require(has_kernels or machine.kernel_slowdown == 1, "kernel_slowdown needs kernel rates. Change gamma.")
    for key in ("ranks_per_node", "cache_bytes", "memory_bytes", "kernel_slowdown"):
        require(getattr(machine, key) is None or 0 < getattr(machine, key) < math.inf, f"{key} must be above 0.")
    require(0 <= machine.noise <= 2, "noise is a fraction, such as 0.05.")
    for kind, name in machine.schedules.items():
        require(kind in SCHEDULES, f"schedules has no '{kind}'.{suggestion(kind, SCHEDULES)}")
        require(name in SCHEDULES[kind], f"the {kind} schedules are {', '.join(SCHEDULES[kind])}, not '{name}'.")
    require(set(machine.published) in (set(), set(_CEILINGS)), "[published] needs alpha, beta and gamma, and no more.")
    _check_network(machine)
    _check_kernels(machine)


def _check_network(machine: Machine) -> None:
    for ranges in filter(None, (machine.inside, machine.between)):
        starts = [part.from_bytes for part in ranges]
        require(starts[0] == 0 and _rising(starts), "from_bytes must start at 0 and rise.")
        for part in ranges:
            _check_rate("alpha", part.alpha, engine=machine.engine)
            _check_rate("beta", part.beta, engine=machine.engine)
            require(part.alpha or part.beta, "a range's alpha and beta cannot both be 0.")
    require(not machine.allreduce or machine.inside or machine.between, "[[allreduce]] needs inside or between.")
    require(_rising(sorted(curve.ranks for curve in machine.allreduce)), "two [[allreduce]] have the same ranks.")
    for curve in machine.allreduce:
        place = f"[[allreduce]] for {curve.ranks} ranks"
        require(curve.ranks > 1, f"{place}: an allreduce needs at least 2.")
        require(len(curve.bytes) == len(curve.microseconds) > 0, f"{place}: give one time for each size.")
        require(curve.bytes[0] > 0 and _rising(curve.bytes), f"{place}: bytes must be above 0 and rise.")
        plausible = all(0.001 <= time < 1e9 for time in curve.microseconds)
        require(plausible, f"{place}: a time is implausible. They are in microseconds.")


def _check_kernels(machine: Machine) -> None:
    for name, rate in machine.kernels.items():
        require(name in KERNELS, f"there is no kernel '{name}'.{suggestion(name, KERNELS)}")
        require(len(rate.ns) == max(len(rate.at), 1), f"kernel {name}: give one ns for each size in at.")
        require(_rising([0.0, *rate.at, math.inf]), f"kernel {name}: at must be above 0 and rise.")
        require(all(0 <= ns < 1e7 for ns in rate.ns), f"kernel {name}: ns must be from 0 to 1e7.")
    missing = [name for name in KERNELS if name not in machine.kernels]
    require(not machine.kernels or not missing, f"[kernels] lacks {', '.join(missing)}.")


def check_engine(machine: Machine, method: str) -> None:
    runs_there = machine.engine == "mpi" or METHODS[method].spark
    require(runs_there, f"{machine.name} is a Spark machine, and only {SPARK_METHODS} run there.")
