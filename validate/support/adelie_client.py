"""Our end of adelie_process.py."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from support.sets import Samples


def adelie_python() -> Path | None:
    folder = os.environ.get("ALPHABETA_ADELIE")
    if not folder:
        return None
    python = Path(folder, "bin", "python")
    return python if python.exists() else None


class Adelie:
    """The process starts when it is first used. Arrays pass through files in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._process: subprocess.Popen | None = None

    def __enter__(self) -> "Adelie":
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.terminate()
            self._process.communicate()

    def load(self, data: Samples) -> None:
        labels = self._folder / "labels.npy"
        np.save(labels, data.labels)
        if data.dense:
            matrix = self._folder / "matrix.npy"
            np.save(matrix, data.matrix)
        else:
            matrix = self._folder / "matrix.npz"
            sparse.save_npz(matrix, sparse.csr_matrix(data.matrix), compressed=False)
        self._ask(matrix=str(matrix), labels=str(labels))

    def lasso(self, lams: list[float], tol: float, threads: int) -> tuple[np.ndarray, float]:
        """The weights at the last λ, and the seconds of the solve alone."""
        weights = self._folder / "weights.npy"
        answer = self._ask(lams=lams, tol=tol, threads=threads, weights=str(weights))
        return np.load(weights), answer["seconds"]

    def _ask(self, **request: Any) -> dict[str, Any]:
        if not self._process:
            # -I keeps our PYTHONPATH, and so our NumPy, out of it.
            command = [adelie_python(), "-I", Path(__file__).with_name("adelie_process.py")]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        print(json.dumps(request), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        if not line:
            raise RuntimeError(f"adelie's process ended with status {self._process.wait()}")
        return json.loads(line)


def adelie_version() -> str:
    code = "from importlib.metadata import version; print(version('adelie'))"
    done = subprocess.run([adelie_python(), "-I", "-c", code], capture_output=True, text=True, check=True)
    return done.stdout.strip()
