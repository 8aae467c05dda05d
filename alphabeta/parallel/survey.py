"""What MPI, launcher, BLAS, cores and cache this environment has, and what is wrong with them."""

import importlib.metadata
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from alphabeta.errors import InputError
from alphabeta.parallel import topology
from alphabeta.parallel.launch import blas_threads_asked, find_launcher, launch_command

_PATIENCE = 30  # seconds
_PROBE = (
    "import json; from mpi4py import MPI; from alphabeta.parallel.world import World\n"
    "world = World(MPI.COMM_WORLD); print(json.dumps([world.size, world.library]))"
)


class Finding(NamedTuple):
    name: str
    found: str
    problem: str = ""  # with its remedy
    fatal: bool = False  # runs on several ranks cannot work


def _probe(command: list[str], environment: dict[str, str] | None = None) -> tuple[int, str]:
    """The ranks that see each other and their library; or 0 and why not. In another process, as MPI may crash."""
    try:
        done = subprocess.run(
            command,
            env=environment,
            capture_output=True,
            text=True,
            timeout=_PATIENCE,
            stdin=subprocess.DEVNULL,
            check=False,
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        return 0, f"no answer in {_PATIENCE} s" if isinstance(error, subprocess.TimeoutExpired) else str(error)
    with suppress(ValueError, StopIteration):
        return tuple(
            json.JSONDecoder().raw_decode(next(line for line in done.stdout.splitlines() if line.startswith("[")))[0]
        )
    said = [line for line in done.stderr.splitlines() if "Error" in line] or done.stderr.strip().splitlines()
    return 0, said[-1].strip() if said else f"exit status {done.returncode}"


def _mpi() -> Iterator[Finding]:
    size, library = _probe([sys.executable, "-c", _PROBE])
    absent = "Only predictions and one rank work. Load your cluster's MPI module, or run: pip install mpich"
    problem = "" if size else f"{library}. {absent}"
    with suppress(importlib.metadata.PackageNotFoundError):
        importlib.metadata.version("mpich")
        if size and "SLURM_JOB_ID" in os.environ and "MPI4PY_LIBMPI" not in os.environ:
            problem = "the mpich wheel hides this cluster's MPI and its fast network. Run: pip uninstall mpich"
    yield Finding("MPI library", library if size else "none", problem, not size)
    try:
        launcher = find_launcher()
    except InputError:
        yield Finding("launcher", "none", "-n cannot start ranks. Use srun, or name one in ALPHABETA_MPIEXEC.")
        return
    ranks, said = _probe(*launch_command(2, ["-c", _PROBE])) if size else (2, "")
    foreign = "it belongs to another MPI, so each copy is alone. Make ALPHABETA_MPIEXEC and MPI4PY_LIBMPI match."
    problem = {2: "", 1: foreign}.get(ranks, f"it could not start 2 ranks: {said}")
    yield Finding("launcher", launcher + "; it started 2 ranks" * bool(size and ranks == 2), problem, ranks != 2)


def _blas() -> Finding:
    import scipy.linalg.cython_blas  # noqa: F401
    from threadpoolctl import threadpool_info

    libraries = {f"{one['internal_api']} {one['version']}" for one in threadpool_info() if one["user_api"] == "blas"}
    asked = blas_threads_asked()
    problem = (
        f"{asked} would set threads against the ranks. alphabeta overrides it; your own code may not." if asked else ""
    )
    unknown = "its threads cannot be limited from here. Set its own variable to 1 for runs on several ranks."
    return Finding("BLAS", ", ".join(sorted(libraries)) or "unknown", problem if libraries else unknown)


def _cores() -> Finding:
    allowed, total = topology.allowed_cpus(), os.cpu_count() or 1
    found = f"{len(topology.cores_of(allowed))} usable, in {len(topology.numa_nodes())} NUMA node(s)"
    found += f"; {topology.memory_bytes() / 1e9:.3g} GB of memory"
    confined = f"only 1 of the host's {total} processors may be used. For threads, raise --cpus-per-task."
    return Finding("cores", found, confined * (len(allowed) == 1 < total))


def _caches() -> Iterator[Finding]:
    from alphabeta.kernels.jit import cache_folder, cache_root

    size = topology.last_cache_bytes(1)
    yield Finding("processor cache", f"{size / 2**20:g} MiB at the last level" if size else "unknown")
    folder, root = cache_folder(), cache_root()
    lost = f"{root} cannot be written, so runs compile anew. Set ALPHABETA_CACHE to a folder that all nodes see."
    found = f"{root}; {len(list(folder.glob('*/*.nbc')))} compiled function(s)"
    yield Finding("compiled code", found, "" if Path(root) in folder.parents else lost)


def survey() -> list[Finding]:
    return [*_mpi(), _blas(), _cores(), *_caches()]
