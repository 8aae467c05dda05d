"""Times the solvers of whichever alphabeta is on PYTHONPATH, through its public interface alone.

Each line of input is the JSON of a job, and each line of output the seconds of one of its iterations.
"""

import json
import sys
import warnings

import numpy as np
from scipy import sparse

import alphabeta

SHAPES = {"dense": (4000, 100, 1.0), "sparse": (10_000, 200, 0.1), "wide": (5000, 10_000, 0.005)}


def generate(samples: int, features: int, density: float) -> tuple:
    random = np.random.default_rng(0)
    if density == 1:
        matrix = random.standard_normal((samples, features))
    else:
        matrix = sparse.random(samples, features, density, "csr", random_state=random)
    scores = matrix @ random.standard_normal(features)
    return matrix, np.where(scores > np.median(scores), 1.0, -1.0)


def main() -> None:
    warnings.simplefilter("ignore")
    sets = {name: generate(*shape) for name, shape in SHAPES.items()}
    print(json.dumps(alphabeta.__file__), flush=True)
    for line in sys.stdin:
        job = json.loads(line)
        solution = alphabeta.solve(*sets[job.pop("data")], tol=0, **job)
        print(solution.seconds / solution.iterations, flush=True)


if __name__ == "__main__":
    main()
