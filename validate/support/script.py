"""What every script has in common: its options, and the file that its result is saved in."""

import argparse
import datetime
import json
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "validate" / "results"
TINY_RESULTS = ROOT / "build" / "tiny"
ABSENT_STATUS = 77  # the exit status that test harnesses take for a skip
BUSY_PERCENT = 25
_PACKAGES = ("numpy", "scipy", "numba", "mpi4py", "mpich", "pyspark")
_PEERS = ("scikit-learn", "snapml", "liblinear-multicore", "skglm", "celer")

Row = dict[str, Any]
Options = argparse.Namespace


class AbsentError(Exception):
    """A program, a library or the outside data that a script needs is not here."""


def outside(*parts: str) -> Path:
    """A file or folder of the outside data."""
    folder = os.environ.get("ALPHABETA_DATA")
    if not folder:
        raise AbsentError("no outside data: set ALPHABETA_DATA to a folder laid out as docs/measurements.md says")
    path = Path(folder, *parts).resolve()
    if not path.exists():
        raise AbsentError(f"the outside data has no {path}")
    return path


def require_program(name: str) -> None:
    if not shutil.which(name):
        raise AbsentError(f"{name} is not on the PATH")


def program_version(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    return re.search(r"\d+(\.\d+)+", done.stdout + done.stderr)[0]


@dataclass(kw_only=True)
class Script:
    """One measurement.

    measure: takes the options, and returns the rows. Beside the flags, the options have `scratch`, a temporary folder.
    tables: each takes the rows and returns Markdown. The page names it as SCRIPT.FUNCTION.
    headline: takes the rows, and returns its lines of the README's table: a question, our figure and the baseline's.
    label: what kind of figures they are, as the page defines it.
    timed: whether the rows depend on this host's clock, so that the machine must be idle.
    failed: whether the rows show a fault, which makes the exit status 1.
    """

    file: str
    about: str
    measure: Callable[[Options], list[Row]]
    tables: Sequence[Callable[[list[Row]], str]]
    headline: Callable[[list[Row]], list[tuple[str, str, str]]] | None = None
    label: str = "measured"
    timed: bool = False
    add_options: Callable[[argparse.ArgumentParser], object] | None = None
    failed: Callable[[list[Row]], bool] | None = None

    @property
    def name(self) -> str:
        return Path(self.file).stem

    def main(self) -> None:
        options = self._parse()
        warnings.simplefilter("ignore")  # runs that stop short are part of many measurements
        if options.tiny:
            _share_the_cores()
        busy = psutil.cpu_percent(0.3)
        if self.timed and not options.tiny and busy > BUSY_PERCENT:
            print(f"{self.name}: the cores are {busy:.0f}% busy already, so its times mean little", file=sys.stderr)

        began = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch:
            options.scratch = Path(scratch)
            try:
                rows = self.measure(options)
            except AbsentError as error:
                print(f"{self.name}: absent: {error}", file=sys.stderr)
                sys.exit(ABSENT_STATUS)

        about = {
            "command": shlex.join(["python", f"validate/{self.name}.py", *sys.argv[1:]]),
            "tiny": options.tiny,
            "date": datetime.date.today().isoformat(),
            "seconds": time.perf_counter() - began,
            "busy_percent_before": busy,
            "hardware": _hardware(),
            "versions": _versions(),
        }
        path = options.output / f"{self.name}.json"
        _save(path, about, rows)
        saved = read_result(self.name, options.output)["rows"]
        for table in self.tables:
            print(f"\n{table(saved)}")
        if self.headline:
            print("\nFor the README:")
            for line in self.headline(saved):
                print(" | ".join(line))
        print(f"\nwrote {path}")
        if self.failed and self.failed(saved):
            sys.exit(1)

    def _parse(self) -> Options:
        parser = argparse.ArgumentParser(description=self.about, formatter_class=argparse.RawDescriptionHelpFormatter)
        parser.add_argument("--tiny", action="store_true", help="only show that it works; the figures mean nothing")
        parser.add_argument(
            "--output", type=Path, metavar="FOLDER", help="default: validate/results, or build/tiny with --tiny"
        )
        if self.add_options:
            self.add_options(parser)
        options = parser.parse_args()
        if options.output is None:
            options.output = TINY_RESULTS if options.tiny else RESULTS
        options.output = options.output.resolve()
        if options.tiny and options.output == RESULTS:
            parser.error("a tiny run may not write to validate/results")
        try:
            options.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make {options.output}: {error.strerror}")
        return options


def read_result(name: str, folder: Path = RESULTS) -> dict[str, Any] | None:
    path = folder / f"{name}.json"
    if not path.exists():
        return None
    return json.loads(path.read_text(encoding="utf-8"))


def _save(path: Path, about: dict[str, Any], rows: list[Row]) -> None:
    """One line for each row, so that a diff can be read."""
    lines = [f" {json.dumps(key)}: {_encode(value)}," for key, value in about.items()]
    body = ",\n".join(f"  {_encode(row)}" for row in rows)
    draft = path.with_suffix(".draft")
    draft.write_text("\n".join(["{", *lines, ' "rows": [', body, " ]", "}\n"]), encoding="utf-8")
    draft.replace(path)


def _encode(value: Any) -> str:
    """JSON, with six digits for a float."""
    plain = json.dumps(value, default=lambda array: array.tolist())
    rounded = json.loads(plain, parse_float=lambda text: float(f"{float(text):.6g}"))
    return json.dumps(rounded, ensure_ascii=False)


def _share_the_cores() -> None:
    """A tiny run may share the machine, where a rank that spins would keep its peer from running."""
    from alphabeta.parallel.launch import YIELDING

    os.environ.update(YIELDING)


def _hardware() -> dict[str, Any]:
    details = {}
    with suppress(OSError):
        details = dict(re.findall(r"^(.+?)\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE))
    cpu = details.get("model name") or platform.processor() or platform.machine()
    if "cpu family" in details:  # a virtual machine often hides the rest of the name
        cpu += f" (family {details['cpu family']}, model {details.get('model')})"
    return {
        "cpu": cpu,
        "cores": len(psutil.Process().cpu_affinity()),
        "memory_bytes": psutil.virtual_memory().total,
        "virtual": "hypervisor" in details.get("flags", "").split(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _versions() -> dict[str, str]:
    import alphabeta

    versions = {"alphabeta": alphabeta.__version__, "python": platform.python_version()}
    with suppress(OSError, subprocess.CalledProcessError):
        done = subprocess.run(["git", "describe", "--always"], cwd=ROOT, capture_output=True, text=True, check=True)
        versions["commit"] = done.stdout.strip()
    for package in (*_PACKAGES, *_PEERS):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "absent"
    return versions
