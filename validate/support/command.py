"""Running the product's command, and what it says about a machine."""

import contextlib
import io
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from alphabeta import Machine
from alphabeta.cli.main import main
from support.script import ROOT, AbsentError, Options

sys.path.append(str(ROOT))

from tests.support.hosts import LOGIN, Hosts, why_absent

_MPICH_TCP = {"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}
_OPEN_MPI_TCP = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "tcp,self", "OMPI_MCA_btl_tcp_if_include": "lo"}
SHARED_MEMORY = "shared memory"
TCP = "loopback TCP"
NETWORKS = {SHARED_MEMORY: {}, TCP: _MPICH_TCP | _OPEN_MPI_TCP}
DELAYED = "delayed network"  # not among NETWORKS, since it needs root and hosts of its own
DELAY_MS = 1  # on each node's link, each way
CALIBRATIONS = "ALPHABETA_CALIBRATIONS"  # a folder through which the scripts of one run share them
S_STEP_METHODS = ("bcd", "bdcd", "prox-bcd", "acc-bcd", "dcd", "sgd")


def command_line(*words: object) -> list[str]:
    return [sys.executable, "-P", "-m", "alphabeta", *map(str, words)]


def delayed_hosts(count: int) -> Hosts:
    """The nodes of the delayed network, not yet started."""
    if reason := why_absent():
        raise AbsentError(f"no delayed network: {reason}")
    return Hosts(count, DELAY_MS)


def spawn(*words: object, env: dict[str, str] | None = None, hosts: Hosts | None = None) -> Any:
    """The JSON of the command, run as a process of its own. With `hosts`, its `-n` puts one rank on each node."""
    command = command_line(*words, "--json")
    if hosts:
        command = hosts.command(LOGIN, *command)
        env = hosts.mpi_environment() | (env or {})
    done = subprocess.run(command, env=os.environ | (env or {}), capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def call(*words: object) -> Any:
    """The JSON of the command, run in this process, which saves the imports. None on a rank that prints nothing."""
    arguments = [*map(str, words), "--json"]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = main(arguments)
    if status:
        raise RuntimeError(f"alphabeta {' '.join(arguments)} ended with status {status}")
    return json.loads(printed.getvalue() or "null")


def calibration_path(options: Options, network: str) -> Path:
    return Path(os.environ.get(CALIBRATIONS, options.scratch), f"{network}.toml")


def calibrated(options: Options, network: str) -> str:
    """This host with 2 ranks, or 2 delayed nodes, as `--machine` takes it. A tiny run has no time to calibrate."""
    if options.tiny:
        return "reference"
    path = calibration_path(options, network)
    if path.exists():
        return str(path)
    if network == DELAYED:
        with delayed_hosts(2) as hosts:
            spawn("calibrate", "-n", 2, "-o", path, hosts=hosts)
    else:
        spawn("calibrate", "-n", 2, "-o", path, env=NETWORKS[network])
    return str(path)


def one_alpha_beta_gamma(machine: str) -> Machine:
    """The machine as the textbook model has it."""
    summary = call("machine", machine)
    return Machine(alpha=summary["alpha"], beta=summary["beta"], gamma=summary["gamma"])
