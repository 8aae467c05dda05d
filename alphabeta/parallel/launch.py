"""Starting ranks on this host, and telling whether a launcher started this process."""

import ctypes
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from alphabeta.errors import InputError, RankLostError, require
from alphabeta.parallel.topology import allowed_cpus
from alphabeta.spec.job import check_ranks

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
BLAS_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_MODULE = ["-P", "-m", "alphabeta"]
_OWN_STATUSES = (0, 1, 2, 3, 130, 141, 143)
_SET_PARENT_DEATH_SIGNAL = 1
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
_RANKS_ON_NODE = ("OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "PALS_LOCAL_RANKID", "SLURM_LOCALID")


def _first_set(names: tuple[str, ...]) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), None)


def announced_size() -> int | None:
    """The job's size by the launcher's word: 1 without a launcher, None if it does not say."""
    return _first_set(_SIZES) or (1 if _first_set(_RANKS) is None else None)


def announced_rank() -> int:
    return 0 if announced_size() == 1 else _first_set((*_RANKS, "SLURM_PROCID")) or 0


def first_on_node() -> bool:
    return not _first_set(_RANKS_ON_NODE)


def abort_launcher(status: int) -> None:
    """Without MPI. MPICH's launcher overlooks a rank that leaves before MPI_Init, so ask it in the PMI-1 protocol."""
    channel = _first_set(("PMI_FD",))
    with suppress(OSError):
        if channel is not None and stat.S_ISSOCK(os.fstat(channel).st_mode):
            os.write(channel, f"cmd=abort exitcode={status}\n".encode())


def blas_threads_asked() -> str:
    """A setting, as NAME=VALUE, that asks for more than one; or nothing."""
    return next(
        (f"{name}={os.environ[name]}" for name in BLAS_VARIABLES if os.environ.get(name, "1") not in ("1", "")), ""
    )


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
        **dict.fromkeys(BLAS_VARIABLES, "1"),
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
    command, environment = launch_command(ranks, [*_MODULE, *arguments])
    environment = (_UNBOUND if threaded else {}) | environment
    environment[TERMINAL] = str(int(sys.stderr.isatty()))
    # In its own session the launcher does not see Ctrl-C, which some would answer by killing the ranks unsaved.
    options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen(command, env=environment, preexec_fn=end_with_parent, **options) as process:
        forwarded: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: _forward(process, number, forwarded))
        output, banner = re.subn(rb"(?s)\n?=+\n=\s+BAD TERMINATION.*", b"", process.communicate()[0])
    sys.stdout.buffer.write(output)
    status = process.returncode
    if status in _OWN_STATUSES and not (banner and status > 3):
        return status
    if forwarded:
        return 128 + forwarded[0]
    ending = abs(status) % 128
    cause = " The usual cause is a lack of memory." * (ending == signal.SIGKILL)
    raise RankLostError(f"a rank or its launcher was killed (signal or status {ending}).{cause}")


def _forward(launcher: "subprocess.Popen[bytes]", number: int, forwarded: list[int]) -> None:
    import psutil

    forwarded.append(number)
    ranks = []
    with suppress(psutil.Error):
        ranks = [one for one in psutil.Process(launcher.pid).children(True) if one.cmdline()[1:4] == _MODULE]
    for process in ranks or [launcher]:
        with suppress(psutil.Error):
            process.send_signal(number)


def end_with_parent() -> None:
    """So that killing the command leaves no launcher and no rank behind. Only Linux can promise that."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
