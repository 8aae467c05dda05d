"""Starting ranks on this host, and telling whether a launcher started this process."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from alphabeta.errors import InputError, require
from alphabeta.job import check_ranks
from alphabeta.parallel.topology import allowed_cpus

NO_MPI = "no MPI found. Load your cluster's MPI module, or run: pip install mpich"
MAX_LOCAL_RANKS_PER_CORE = 16
TERMINAL = "ALPHABETA_TERMINAL"  # set in the ranks that `launch` starts: whether a person watches their output
# With more ranks than cores, a spinning rank would hold for a whole time slice the core that its peer needs.
YIELDING = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
# Open MPI would bind each rank, with all its threads, to one core. Threaded ranks pin themselves.
_UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")


def _first_set(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def announced_size() -> int | None:
    """The job's size by the launcher's word: 1 without a launcher, None if it does not say."""
    return _first_set(_SIZES) or (1 if _first_set(_RANKS) is None else None)


def announced_rank() -> int:
    return 0 if announced_size() == 1 else _first_set((*_RANKS, "SLURM_PROCID")) or 0


def crowded() -> bool:
    """Whether the launcher says that it put more ranks on this node than the node has cores."""
    return (_first_set(("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE")) or 0) > (os.cpu_count() or 1)


def find_launcher() -> str:
    """The environment's own mpiexec comes first, as its library does for mpi4py."""
    beside_python = shutil.which("mpiexec", path=str(Path(sys.executable).parent))
    launcher = os.environ.get("ALPHABETA_MPIEXEC") or beside_python or shutil.which("mpiexec")
    if not launcher or not shutil.which(launcher):
        raise InputError(NO_MPI)
    return launcher


def launch_command(ranks: int, python_arguments: list[str]) -> tuple[list[str], dict[str, str]]:
    """The command and environment that run Python on this many ranks of this host."""
    check_ranks(ranks)
    cores = len(allowed_cpus())
    require(
        ranks <= MAX_LOCAL_RANKS_PER_CORE * cores,
        f"-n {ranks} is far more than this host's {cores} cores. On a cluster, leave -n out and use srun.",
    )
    defaults = {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_orte_execute_quiet": "1",
        "PRTE_MCA_prte_execute_quiet": "1",
    }
    if ranks > cores:
        defaults |= YIELDING | {
            "OMPI_MCA_rmaps_base_oversubscribe": "1",
            "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        }
    return [find_launcher(), "-n", str(ranks), sys.executable, *python_arguments], defaults | dict(os.environ)


def launch(ranks: int, arguments: list[str], threaded: bool = False) -> int:
    """Run alphabeta on this many ranks, and return its exit status."""
    command, environment = launch_command(ranks, ["-P", "-m", "alphabeta", *arguments])
    environment = (_UNBOUND if threaded else {}) | environment
    environment[TERMINAL] = str(int(sys.stderr.isatty()))
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL) as process:
        signal.signal(signal.SIGTERM, lambda *_: process.terminate())
        try:
            status = process.wait()
        except KeyboardInterrupt:
            process.terminate()
            process.wait()
            raise
    return status if status >= 0 else 128 - status
