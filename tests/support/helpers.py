import contextlib
import importlib.util
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from alphabeta.cli.main import main
from alphabeta.parallel.launch import launch_command

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("ALPHABETA_DATA") or ROOT.parent / "shared" / "data")
PLAIN = ["--alpha", "2e-6", "--beta", "1e-9", "--gamma", "5e-10"]
SMALL = "synthetic:uniform:200,40,0.2"
needs_spark = pytest.mark.skipif(
    not (importlib.util.find_spec("pyspark") and shutil.which("java")), reason="needs the spark extra and Java"
)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def cli(*words):
    """In this process: for commands that start no ranks."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


def spawn(*words, env=None, cwd=None):
    command = [sys.executable, "-m", "alphabeta", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=400, env=os.environ | (env or {}), cwd=cwd)
    return Outcome(done.returncode, done.stdout, done.stderr)


def under_launcher(ranks, *words):
    command, env = launch_command(ranks, list(map(str, words)))
    return subprocess.run(command, env=env, capture_output=True, text=True, timeout=300, stdin=subprocess.DEVNULL)


def assert_refused(outcome, *fragments):
    assert outcome.status == 2, outcome
    assert outcome.err.count("alphabeta: error:") == 1 and "Traceback" not in outcome.err, outcome.err
    assert not outcome.out
    for fragment in fragments:
        assert fragment in outcome.err
