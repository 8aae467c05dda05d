"""The commands in the manual run, and the files of every released format open."""

import re
import shlex

import pytest

from alphabeta.data.model import read_model
from alphabeta.machine.read import load_machine
from tests.helpers import ROOT, cli, spawn

PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "$ alphabeta" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"^\$ alphabeta (.*)$", page.read_text(), re.MULTILINE):
        words = shlex.split(example)
        outcome = (spawn if words[0] in ("solve", "sweep", "calibrate") else cli)(*words)
        assert outcome.status == 0 and outcome.out, (example, outcome.err)


@pytest.mark.parametrize("trace", sorted(ROOT.glob("traces/*.json*")), ids=lambda path: path.name)
def test_stored_traces_validate_and_replay(trace):
    assert cli("validate", trace, "--json").json["ok"]
    assert cli("replay", trace, "--machine", "edison", "--json").json["seconds"] > 0


def test_a_stored_model_and_machine_open():
    model = read_model(ROOT / "tests" / "stored" / "model-1.npz")
    assert model.coef.tolist() == pytest.approx([1, -1])
    assert model.classes.tolist() == [2, 4]
    machine = load_machine(str(ROOT / "tests" / "stored" / "machine-1.toml"))
    assert machine.allreduce[0].ranks == 2 and machine.kernels["round"].ns[0] > 0
