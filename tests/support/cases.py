"""Hypothesis strategies for small, awkward problems."""

import numpy as np
from hypothesis import strategies as st

from alphabeta.spec.families import checked
from alphabeta.spec.job import Job
from alphabeta.spec.methods import METHODS
from alphabeta.strategies import data_sets, round_lengths
from tests.support.classical import groups_of

GRAM_METHODS = [name for name, method in METHODS.items() if method.family == "gram"]
VARIANTS = [
    (name, problem, layout)
    for name, method in METHODS.items()
    if method.family == "gram"
    for problem in method.problems
    for layout in ("samples", "features")
]


@st.composite
def group_specs(draw, features):
    cuts = sorted(draw(st.sets(st.integers(1, features), max_size=5)) | {features})
    uneven = ",".join(map(str, np.diff([0, *cuts])))
    return draw(st.sampled_from([uneven, "1", "2", "3"]))


@st.composite
def cases(draw, method, problem, layout):
    """Data, a job that runs a fixed number of iterations, and a rank count."""
    knobs, job = METHODS[method].options, {"method": method, "problem": problem, "layout": layout, "tol": 0.0}
    a, y = draw(data_sets(Job(**job).classifies))
    job |= {"intercept": draw(st.booleans()), "seed": draw(st.integers(0, 2**63 - 1))}
    job |= {"storage": draw(st.sampled_from(["sparse", "dense"])), "iterations": draw(st.integers(1, 60))}
    job["lam"] = draw(st.sampled_from([0.03, 0.002, 0.5, 20.0] + [0.0] * (problem == "logistic")))
    if method == "cg":  # midway, conjugate gradients amplify rounding beyond any fixed tolerance
        job |= {"iterations": draw(st.sampled_from([1, 2, 3, 4, 80])), "lam": max(job["lam"], 0.03)}
        job["seed"] = 0
    if problem == "elastic-net":
        job["l1_ratio"] = draw(st.sampled_from([0.5, 0.0, 0.9, 1.0]))
    if problem == "group-lasso":
        job["groups"] = draw(group_specs(a.shape[1]))
    if "s" in knobs:
        job["s"] = draw(round_lengths())
    if "block" in knobs:
        units = len(y) if METHODS[method].draws == "samples" else len(groups_of(Job(**job), a.shape[1]))
        job["block"] = draw(st.integers(1, min(units, 9)))
    if "step" in knobs:
        job["step"] = draw(st.sampled_from([None, 0.1, 1.0]))
    return (a, y), checked(Job(**job)), draw(st.sampled_from([2, 3, 1, 4, 5]))


@st.composite
def hessian_cases(draw, method, problem):
    job = {"method": method, "problem": problem, "tol": 0.0, "intercept": draw(st.booleans())}
    a, y = draw(data_sets(Job(**job).classifies))
    job |= {"seed": draw(st.integers(0, 2**63 - 1)), "storage": draw(st.sampled_from(["sparse", "dense"]))}
    job |= {"k": draw(st.sampled_from([3, 1, 2, 8, 50])), "S": draw(st.integers(1, 4))}
    job |= {"iterations": draw(st.integers(1, 30)), "check_every": draw(st.sampled_from([7, 1, 4, None]))}
    job |= {"sample_rate": draw(st.sampled_from([0.4, 1.0, 0.05, 0.75]))}
    job["lam"] = draw(st.sampled_from([0.03, 0.002, 0.5] + [0.0] * (problem == "logistic")))
    if method == "sfista":
        job["variance_reduction"] = draw(st.sampled_from([True, True, False]))
    return (a, y), checked(Job(**job)), draw(st.sampled_from([2, 3, 1, 4, 5]))
