"""One whole run, as `solve` and the command both make it."""

import shlex
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from alphabeta.api import models
from alphabeta.api.files import Files, write_all
from alphabeta.api.results import Solution
from alphabeta.data.fingerprint import fingerprint
from alphabeta.data.load import Instance
from alphabeta.data.model import StoredModel
from alphabeta.machine.files import Machine
from alphabeta.parallel.spark import Spark
from alphabeta.parallel.world import World
from alphabeta.report.data import inferred
from alphabeta.report.solutions import shortfall, solution_facts
from alphabeta.report.text import facts
from alphabeta.solvers import driver
from alphabeta.solvers.checkpoint import check_fits, resume, settled
from alphabeta.solvers.engines import Starter, fitted, on_spark, starter
from alphabeta.solvers.keeper import Keeper
from alphabeta.solvers.record import record
from alphabeta.spec.job import Job
from alphabeta.spec.plan import Plan
from alphabeta.storage.files import printable


@dataclass
class Request:
    job: Job
    warn: Callable[[str], None]  # called on rank 0
    auto: frozenset[str] = frozenset()  # the knobs that a prediction is to choose
    machine: Machine | None = None
    files: Files = field(default_factory=Files)
    traced: bool = False
    condition: bool = False
    stoppable: bool = False  # as a command: a signal ends the run in good order, and a lost checkpoint is an error
    spark: Spark | None = None
    progress: Callable[[Plan], AbstractContextManager[Any]] = lambda _: nullcontext()


def engine(instance: Instance, plan: Plan, world: World, spark: Spark | None) -> AbstractContextManager[Starter]:
    """The instance gives up its rows."""
    if spark:
        return on_spark(instance, plan, spark.workers, spark.master)
    return nullcontext(starter(instance, plan, world, consume=True))


def run(request: Request, load: Callable[[], Instance], world: World) -> Solution:
    """Collective."""
    job, files, warn = request.job, request.files, request.warn if world.rank == 0 else lambda _: None
    earlier, instance = files.prepare(world, warn), load()
    plan, keeper = _planned(request, instance, world, warn, settled(earlier)), None
    if request.stoppable or files.checkpoint:
        keeper = Keeper(fingerprint(instance), files.checkpoint, None if request.spark else files.fallback, files.every)
    if earlier and keeper and keeper.path:
        with world.together():
            check_fits(keeper.path, earlier, plan, keeper.fingerprint)
    about = job.problem, job.method, job.lam, instance.classes, instance.against_rest, instance.data.origin
    name, found = printable(instance.data.name), inferred(instance.data, instance.classes)
    with engine(instance, plan, world, request.spark) as start:
        del instance  # a rank keeps only its shard
        solver = start(plan, traced=request.traced)
        if earlier and files.checkpoint:
            resume(files.checkpoint, earlier, solver)
        with keeper.catching_signals() if keeper else nullcontext():
            with request.progress(plan) as progress:
                result = driver.solve(solver, progress, request.condition, keeper)
            model, trace = StoredModel(result.coef, result.intercept, *about), None
            if request.traced and result.iterations > solver.first_iteration:
                trace = record(solver, result, name)
            elif request.traced:
                warn("the checkpoint's run had ended, so there was nothing to trace.")
            written = write_all({files.model: model.save} | ({files.trace: trace.save} if trace else {}), world)
    signal, kept = keeper.stopped_by if keeper else 0, printable(keeper.path) if keeper and keeper.path else None
    remarks = _ending(plan, result, signal, kept)
    if keeper and keeper.failure:
        others = ", and its other files were written" * bool(written)
        remarks, kept = [f"{keeper.failure}. The run ended at iteration {result.iterations:,}{others}."], None
        if request.stoppable:  # a caller in Python has no files, and needs the solution
            raise type(keeper.failure)(remarks[0])
    for warning in (*remarks, *result.warnings):
        warn(warning)
    ending = {"resumed_at": solver.first_iteration, "interrupted": bool(signal), "checkpoint": kept}
    summary: dict[str, Any] = _summary(plan, result) | ending | {"data": found}
    text = facts([*solution_facts(plan, summary), *(("wrote", path) for path in (*written, kept) if path)])
    shared = {key: summary[key] for key in ("intercept", "objective", "gap", "iterations", "converged", "seconds")}
    return Solution(
        coef=result.coef, classes=model.classes, interrupted=bool(signal), settings=plan.knobs, trace=trace, **shared,
        _model=models.Model(model), _text=text, _summary=summary, _status=signal and 128 + signal,
    )  # fmt: skip


def _planned(
    request: Request, instance: Instance, world: World, warn: Callable[[str], None], kept: dict[str, int]
) -> Plan:
    """An automatic knob that is in `kept` is not chosen again."""
    with world.together():
        plan = instance.plan(request.job, request.spark.partitions if request.spark else world.size)
    plan = fitted(plan, world)
    if request.machine:
        from alphabeta.prediction.search import choose

        values = {knob: kept.get(knob) if knob in request.auto else value for knob, value in plan.knobs.items()}
        fixed = {knob: None if value is None else [value] for knob, value in values.items()}
        plan = instance.plan(choose(plan, request.machine, instance, fixed).applied_to(plan.job), plan.ranks)
    if plan.hessians and request.job.k > (plan.check_interval or 1):
        warn(f"a snapshot ends a round, so -k acts as {plan.check_interval}. --check-every spaces them out.")
    if plan.threads > 1 and world.crowded_by(plan.threads):
        warn("there are more threads than cores: counts and results are right, but times mean nothing.")
    return plan


def _ending(plan: Plan, result: driver.Result, signal: int, checkpoint: str | None) -> list[str]:
    if signal:
        onward = f" To go on, add: --checkpoint {shlex.quote(checkpoint)} --resume" if checkpoint else ""
        return [f"stopped by a signal after {result.iterations:,} iterations.{onward}"]
    onward = " With --resume it goes on from here." if checkpoint else ""
    return [shortfall(plan, result.gap, result.iterations) + onward] if plan.tol and not result.converged else []


def _summary(plan: Plan, result: driver.Result) -> dict[str, Any]:
    job, shape, summary = plan.job, plan.shape, {key: value for key, value in vars(result).items() if key != "coef"}
    summary |= ({"s": plan.s} if plan.epochs else {}) | plan.knobs
    summary |= {"method": job.method, "problem": job.problem, "lam": job.lam, "block": plan.block}
    summary |= {"ranks": plan.ranks, "layout": plan.layout, "samples": shape.samples, "features": shape.features}
    return summary | {"nonzero_coefs": int((result.coef != 0).sum())}
