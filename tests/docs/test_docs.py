"""The commands in the manual run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support.helpers import ROOT, cli, spawn

PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "$ alphabeta" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"^\$ alphabeta (.*)$", page.read_text(), re.MULTILINE):
        words = shlex.split(example)
        outcome = (spawn if words[0] in ("solve", "sweep") and "-n" in words else cli)(*words)
        assert outcome.status == 0 and outcome.out, (example, outcome.err)


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_python_examples_run(page, tmp_path):
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    done = subprocess.run([sys.executable, "-W", "error", "-c", "\n".join(blocks)], capture_output=True, cwd=tmp_path)
    assert blocks and done.returncode == 0, done.stderr.decode()


def test_the_readme_shows_the_real_answer():
    words, shown = re.search(
        r"^\$ alphabeta (.*)\n((?:.*\n)*?)```", (ROOT / "README.md").read_text(), re.MULTILINE
    ).groups()
    assert set(shown.splitlines()) - {"..."} <= set(cli(*shlex.split(words)).out.splitlines())


def test_every_link_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / (target or page.name)
            assert path.exists(), (page.name, target)
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in titles]
