"""The constants of the extrapolation are those that the logs give."""

import importlib

import pytest

from alphabeta.machine.trend import FITTED
from tests.support.helpers import ROOT


@pytest.mark.slow
def test_the_constants_are_the_fit_to_all_machines(outside, monkeypatch, tmp_path):
    if not (outside / "timings" / "allreduce.csv").exists():
        pytest.skip("the outside data has no timings/allreduce.csv")
    monkeypatch.setenv("ALPHABETA_DATA", str(outside))
    monkeypatch.syspath_prepend(ROOT / "validate")
    logs = importlib.import_module("support.logs")
    trends = importlib.import_module("support.trends")
    machines = [trends.cases_of(series) for series in logs.every_series(tmp_path).values()]
    assert len(machines) == 10
    assert trends.fitted(machines) == pytest.approx(FITTED, rel=0.02)


def test_the_manual_states_the_constants():
    manual = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    assert f"(1 + {FITTED.growth}·(t₀/t)^{FITTED.fading}·d/2)²" in manual
    assert f"d^{FITTED.reach} · √({FITTED.few}²/n + ({FITTED.rough}·r)² + (1 − 1/n)·({FITTED.missed}·m)²)" in manual
