"""What the validation scripts share: finding outside data, and running the product as a user would."""

import argparse
import bz2
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_MPICH_TCP = {"MPIR_CVAR_NOLOCAL": "1", "MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp", "FI_TCP_IFACE": "lo"}
_OPEN_MPI_TCP = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "tcp,self", "OMPI_MCA_btl_tcp_if_include": "lo"}
TRANSPORTS = {"shared memory": {}, "loopback TCP": _MPICH_TCP | _OPEN_MPI_TCP}


def parser(description: str | None, needs_data: bool = True) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    if needs_data:
        known = os.environ.get("ALPHABETA_DATA")
        meaning = "the folder of outside data, laid out as docs/model.md says (default: $ALPHABETA_DATA)"
        made.add_argument("--data", type=Path, default=known, required=not known, help=meaning)
    return made


def alphabeta(*words: object, env: dict[str, str] | None = None) -> Any:
    command = [sys.executable, "-m", "alphabeta", *map(str, words), "--json"]
    done = subprocess.run(command, env=os.environ | (env or {}), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def two_class_news20(data: Path, folder: Path) -> Path:
    """The first ten newsgroups against the last ten."""

    path = folder / "news20-two-classes"
    rows = (
        line.split(" ", 1)
        for line in bz2.decompress((data / "libsvm" / "news20.bz2").read_bytes()).decode().splitlines()
    )
    path.write_text("".join(f"{1 if int(label) > 10 else -1} {pairs}\n" for label, pairs in rows))
    return path


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"
