"""adelie needs NumPy 1, so it runs in a process of its own, from the environment that ALPHABETA_ADELIE names.

This file is that process, and imports nothing of ours. It reads a request from each line of JSON, and answers on one.
"""

import json
import sys
import time
from typing import Any

import adelie
import numpy as np
from scipy import sparse


def load(request: dict[str, Any]) -> tuple[Any, np.ndarray]:
    """Column by column, as adelie wants it."""
    labels = np.load(request["labels"])
    if request["matrix"].endswith(".npz"):
        return sparse.csc_matrix(sparse.load_npz(request["matrix"])), labels
    return np.asfortranarray(np.load(request["matrix"])), labels


def solve(matrix: Any, labels: np.ndarray, request: dict[str, Any]) -> dict[str, Any]:
    threads = request["threads"]
    wrap = adelie.matrix.sparse if sparse.issparse(matrix) else adelie.matrix.dense
    began = time.perf_counter()
    state = adelie.grpnet(
        wrap(matrix, method="naive", n_threads=threads),
        adelie.glm.gaussian(labels),
        lmda_path=np.array(request["lams"]),
        tol=request["tol"],
        n_threads=threads,
        intercept=False,
        early_exit=False,
        progress_bar=False,
    )
    seconds = time.perf_counter() - began
    weights = np.zeros(matrix.shape[1])
    if state.betas.shape[0]:  # it reports a failure by ending the path early
        weights = state.betas[-1].toarray().ravel()
    np.save(request["weights"], weights)
    return {"seconds": seconds}


def main() -> None:
    for line in sys.stdin:
        request = json.loads(line)
        if "matrix" in request:
            matrix, labels = load(request)
            answer = {}
        else:
            answer = solve(matrix, labels, request)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main()
