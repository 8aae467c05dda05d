"""Refusing options that are senseless, or that would be ignored."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec.structs import replace

from alphabeta.errors import InputError, require, suggestion
from alphabeta.spec.job import MAX_THREADS, Job, Shape
from alphabeta.spec.methods import METHODS, PROBLEMS
from alphabeta.spec.plan import epoch_layouts

MAX_ITERATIONS = 10**15
KNOBS = ("s", "k", "S", "threads", "bucket")  # what a prediction can choose
FLAGS = {"s": "-s", "k": "-k", "S": "-S", "iterations": "--iters"}
FLAGS |= {"variance_reduction": "--no-variance-reduction", "shrinking": "--no-shrinking"}
READING = ("label", "labels", "header", "drop", "index_base", "positive")  # the options that say how to read DATA


def flag_of(field: str) -> str:
    return FLAGS.get(field, f"--{field.replace('_', '-')}")


def checked(job: Job) -> Job:
    """The job with its default problem filled in. Refuses every option that would be senseless or ignored."""
    require(job.method in METHODS, f"there is no method '{job.method}'.{suggestion(job.method, METHODS)}")
    method = METHODS[job.method]
    job = replace(job, problem=job.problem or method.problems[0])
    require(job.problem in PROBLEMS, f"there is no problem '{job.problem}'. They are: {', '.join(PROBLEMS)}.")
    able = ", ".join(name for name, entry in METHODS.items() if job.problem in entry.problems)
    require(job.problem in method.problems, f"{job.method} does not solve {job.problem}. Use one of: {able}.")
    for knob in {knob for entry in METHODS.values() for knob in entry.knobs} - set(method.knobs):
        unused = getattr(job, knob) == getattr(Job(method=""), knob)
        require(unused, f"{job.method} has no {flag_of(knob)}. Leave it out.")
    require(not method.hessians or job.layout != "features", f"{job.method} can split only the samples.")
    _check_problem(job)
    if method.family == "epoch":
        _check_epochs(job)
    else:
        require(method.draws or not job.seed, f"{job.method} draws nothing, so it has no --seed. Leave it out.")
    _check_numbers(job)
    return replace(job, l1_ratio=0.5) if job.problem == "elastic-net" and job.l1_ratio is None else job


def _check_problem(job: Job) -> None:
    require(job.l1_ratio is None or job.problem == "elastic-net", "--l1-ratio needs --problem elastic-net.")
    require(job.l1_ratio is None or 0 <= job.l1_ratio <= 1, "--l1-ratio must lie between 0 and 1.")
    require(job.groups is None or job.problem == "group-lasso", "--groups needs --problem group-lasso.")
    require(job.groups or job.problem != "group-lasso", "group-lasso needs --groups, such as --groups 4.")
    require(0 <= job.lam < math.inf, f"--lam must be a finite number that is not negative, not {job.lam}.")
    require(job.lam or job.problem == "logistic", f"--lam must be above 0 for {job.problem}.")


def _check_epochs(job: Job) -> None:
    able = epoch_layouts(job)
    require(job.layout in (None, *able), f"for this {job.problem}, {job.method} can split only the {able[0]}.")
    require(job.threads is None or 1 <= job.threads <= MAX_THREADS, f"--threads must be from 1 to {MAX_THREADS}.")


def _check_numbers(job: Job) -> None:
    counts = {
        "-s": job.s,
        "-k": job.k,
        "-S": job.S,
        "--block": job.block,
        "--bucket": job.bucket,
        "--local-epochs": job.local_epochs,
        "--iters": job.iterations,
        "--check-every": job.check_every,
    }
    for flag, count in counts.items():
        require(count is None or 1 <= count <= MAX_ITERATIONS, f"{flag} must be from 1 to 1e15, not {count}.")
    require(job.tol is None or 0 <= job.tol < math.inf, f"--tol must be 0 or above, not {job.tol}.")
    require(job.step is None or 0 < job.step < math.inf, f"--step must be above 0, not {job.step}.")
    require(0 <= job.seed < 2**63, f"--seed must be from 0 to 2^63 - 1, not {job.seed}.")
    require(job.sample_rate is None or 0 < job.sample_rate <= 1, "--sample-rate must be above 0 and at most 1.")
    if job.check_every and not METHODS[job.method].hessians:
        require(job.tol != 0, "--check-every has no effect with --tol 0. Leave one out.")
        for flag, length in (("-s", job.s), ("--local-epochs", job.local_epochs)):
            require(length <= job.check_every, f"--check-every must be at least {flag}: a test ends a round.")


def parse_shape(text: str) -> Shape:
    """'M,N,DENSITY', or 'M,N' for dense data."""
    usage = f"'{text}' is not a shape. Write SAMPLES,FEATURES,DENSITY, such as 20000,47000,0.0016."
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(usage) from None
    require(len(numbers) in (2, 3), usage)
    samples, features, density = (*numbers, 1.0)[:3]
    require(all(1 <= count <= 1e12 and count.is_integer() for count in (samples, features)), usage)
    require(0 < density <= 1, f"the density in '{text}' must be above 0 and at most 1, not a percentage.")
    return Shape(int(samples), int(features), max(1, round(samples * features * density)))


def automatic(job: Job, knobs: Mapping[str, object], has_machine: bool) -> frozenset[str]:
    """The knobs that were given as "auto"."""
    own, auto = METHODS[job.method].knobs, frozenset(name for name, value in knobs.items() if value == "auto")
    for knob in sorted(auto - set(own)):
        raise InputError(f"{job.method} has no {flag_of(knob)}. Leave it out.")
    flags = " or ".join(f"{flag_of(knob)} auto" for knob in [knob for knob in KNOBS if knob in own] or ["s"])
    require(auto or not has_machine, f"a machine is used only with {flags}. Add that, or leave it out.")
    require("S" not in auto or job.tol != 0, "-S auto needs a tolerance: S is chosen for the time to reach it.")
    return auto


def compared(method: str, lists: dict[str, list[int] | None]) -> list[list[int] | None]:
    """Of the values listed for each knob, those for the knobs that a prediction for this method chooses."""
    entry = METHODS[method]
    if entry.hessians:
        require(not (lists["k"] and lists["s"]), "-k and --candidates both list values of k. Leave one out.")
        lists = lists | {"k": lists["k"] or lists["s"], "s": None}
    own = {"gram": ("s",), "hessian": ("k", "S"), "epoch": ("threads", "bucket")}[entry.family]
    flags = {knob: "--candidates" if knob == "s" else flag_of(knob) for knob in KNOBS}
    usable = " and ".join(flags[knob] for knob in own if knob in entry.knobs)
    for knob in (knob for knob, values in lists.items() if values and knob not in own):
        raise InputError(f"{method} has no {flags[knob]}. " + (f"Use {usable}." if usable else "Leave it out."))
    return [lists[knob] for knob in own]


def shape_of(sizes: Iterable[float]) -> Shape:
    return parse_shape(",".join(map(str, sizes)))


def check_counts(**counts: Any) -> None:
    """A caller's numbers of things. None stands for one that was not given."""
    for name, count in counts.items():
        whole = count is None or (hasattr(count, "__index__") and count > 0)
        require(whole, f"{name} must be a whole number above 0, not {count!r}.")
