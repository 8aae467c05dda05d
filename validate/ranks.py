"""The tests' pool of waiting MPI ranks, able to run these scripts' functions."""

import os
import sys
from pathlib import Path

_HERE = Path(__file__).resolve().parent
sys.path.append(str(_HERE.parent))

from tests.support.pool import Pool  # noqa: E402


def waiting_ranks(count: int) -> Pool:
    return Pool(count, env={"PYTHONPATH": os.pathsep.join(filter(None, [str(_HERE), os.environ.get("PYTHONPATH")]))})
