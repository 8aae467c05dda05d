"""A solver's answer as text."""

from typing import Any

from alphabeta.report.data import data_facts
from alphabeta.report.text import duration
from alphabeta.spec.methods import METHODS
from alphabeta.spec.plan import Plan


def shortfall(plan: Plan, gap: float, iterations: int) -> str:
    remedy = (
        "Wild threads lose updates; leave --wild out." if plan.job.wild else "Raise --iters, or scale the features."
    )
    return f"the gap is {gap:.2g} after {iterations:,} iterations, above --tol {plan.tol:g}. {remedy}"


def solution_facts(plan: Plan, result: dict[str, Any]) -> list[tuple[str, str]]:
    job = plan.job
    knobs = {name: value for name, value in plan.knobs.items() if name in METHODS[job.method].options}
    settings = ", ".join(f"{name} = {value:g}" for name, value in ({"λ": job.lam} | knobs).items())
    ending = "no stopping test" if not plan.tol else "converged" if result["converged"] else "not converged"
    resumed = f" after resuming at {result['resumed_at']:,}" * bool(result["resumed_at"])
    model = (
        f"{result['nonzero_coefs']:,} non-zero coefficients" + f", intercept {result['intercept']:.6g}" * job.intercept
    )
    if not result["nonzero_coefs"] and result["converged"]:
        model += f": λ = {job.lam:g} zeroes them all, or the data explains nothing"
    lines = [
        *data_facts(result["data"], "dense" if plan.dense else "sparse"),
        ("run", f"{job.problem} by {job.method}, {settings}"),
        ("ranks", f"{plan.ranks}, with the {plan.layout} split"),
        ("objective", f"{result['objective']:.12g}"),
        ("gap" if job.lam else "gradient", f"{result['gap']:.2e} ({ending})"),
        (
            "epochs" if plan.epochs else "iterations",
            f"{result['iterations']:,} in {duration(result['seconds'])}{resumed}",
        ),
        ("model", model),
    ]
    if result["conditions"]:
        lines.append(
            ("condition", f"at most {max(number for _, number in result['conditions']):.3g}, of the Gram matrix")
        )
    return lines
