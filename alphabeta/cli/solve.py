import functools
import os
import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from alphabeta.cli import common
from alphabeta.errors import InputError, require
from alphabeta.files import check_outputs, is_device, remove_drafts
from alphabeta.job import Job, Plan
from alphabeta.methods import METHODS
from alphabeta.options import flag_of
from alphabeta.parallel.launch import TERMINAL, announced_size
from alphabeta.parallel.world import World
from alphabeta.report.data import inferred
from alphabeta.report.solutions import shortfall, solution_facts
from alphabeta.report.text import facts

if TYPE_CHECKING:
    from alphabeta.data.load import Instance
    from alphabeta.data.model import Model
    from alphabeta.machine.description import Machine
    from alphabeta.solvers.checkpoint import Checkpoint
    from alphabeta.solvers.driver import Result
    from alphabeta.solvers.keeper import Keeper
    from alphabeta.solvers.run import Run


def run(arguments: Namespace) -> int | None:
    job = common.job_of(arguments)
    method = METHODS[job.method]
    choosable = [knob for knob in ("s", "k", "S", "threads", "bucket") if knob in method.knobs]
    auto = any(getattr(arguments, knob) == "auto" for knob in choosable)
    flags = " or ".join(f"{flag_of(knob)} auto" for knob in choosable or ["s"])
    require(
        auto or not common.names_machine(arguments), f"a machine is used only with {flags}. Add that, or leave it out."
    )
    require(
        method.family == "gram" or not arguments.condition, f"{job.method} forms no Gram matrix. Leave --condition out."
    )
    require(arguments.S != "auto" or job.tol != 0, "-S auto needs a tolerance: S is chosen for the time to reach it.")
    if arguments.numa:
        require(job.method == "syscd", f"{job.method} has no --numa. Leave it out.")
        launched = announced_size() != 1 and TERMINAL not in os.environ
        require(not (arguments.ranks or launched), "--numa starts its own ranks. Leave it out, or -n and the launcher.")
    require(arguments.checkpoint or not arguments.resume, "--resume needs --checkpoint FILE.")
    require(arguments.checkpoint or not arguments.checkpoint_every, "--checkpoint-every needs --checkpoint FILE.")
    require(arguments.engine == "mpi" or not arguments.checkpoint, "Spark runs keep no checkpoint. Leave it out.")
    machine = common.machine_of(arguments) if auto else None
    return common.on_ranks(arguments, lambda world: _solve(arguments, job, machine, world))


def _planned(arguments: Namespace, instance: "Instance", job: Job, machine: "Machine | None", world: World) -> Plan:
    from alphabeta.solvers.engines import fitted

    with world.together():
        plan = instance.plan(job, common.rank_count(arguments, world))
    plan = fitted(plan, world)
    if machine:
        from alphabeta.predict.choose import Wanted, choose

        fixed = (None if getattr(arguments, knob) == "auto" else [value] for knob, value in plan.knobs.items())
        plan = instance.plan(choose(plan, machine, instance, Wanted(*fixed)).applied_to(plan.job), plan.ranks)
    if plan.hessians and world.rank == 0 and job.k > (plan.check_interval or 1):
        common.warn(f"a snapshot ends a round, so -k acts as {plan.check_interval}. --check-every spaces them out.")
    if plan.threads > 1 and world.crowded_by(plan.threads) and world.rank == 0:
        common.warn("there are more threads than cores: counts and results are right, but times mean nothing.")
    return plan


def _solve(arguments: Namespace, job: Job, machine: "Machine | None", world: World) -> int:
    from alphabeta.data.fingerprint import fingerprint
    from alphabeta.data.model import Model
    from alphabeta.solvers.checkpoint import check_fits, resume
    from alphabeta.solvers.keeper import Keeper

    earlier = _prepare_files(arguments, world)
    instance = common.instance_of(arguments, job, world)
    plan, digest = _planned(arguments, instance, job, machine, world), fingerprint(instance)
    if earlier:
        with world.together():
            check_fits(arguments.checkpoint, earlier, plan, digest)
    about = job.problem, job.method, job.lam, instance.classes, instance.against_rest, instance.data.origin
    found, keeper = (
        inferred(instance.data, instance.classes),
        Keeper(digest, arguments.checkpoint, _fallback(arguments), arguments.checkpoint_every),
    )
    with common.engine(arguments, instance, plan, world) as start:
        del instance  # a rank keeps only its shard
        solver = start(plan, traced=bool(arguments.trace))
        if earlier:
            resume(arguments.checkpoint, earlier, solver)
        with keeper.catching_signals():
            result = _with_progress(solver, arguments.condition, keeper)
            written = _write(arguments, solver, result, Model(result.coef, result.intercept, *about))
    if world.rank == 0:
        ending = {"data": found, "resumed_at": solver.first_iteration, "interrupted": bool(keeper.stopped_by)}
        _report(
            arguments,
            plan,
            vars(result) | ending | {"checkpoint": keeper.path and common.printable(keeper.path)},
            written,
        )
    return 128 + keeper.stopped_by if keeper.stopped_by else 0


def _prepare_files(arguments: Namespace, world: World) -> "Checkpoint | None":
    """Only rank 0 writes, so only it needs to see the files. Returns the checkpoint to go on from."""
    from alphabeta.solvers.checkpoint import read_checkpoint

    path, earlier = arguments.checkpoint, None
    with world.together():
        if world.rank == 0:
            check_outputs([arguments.trace, arguments.output, path], common.input_paths(arguments))
            if path and path.is_file() and path.stat().st_size:
                earlier = read_checkpoint(path)
                unfinished = f"{path} holds an unfinished run of {earlier.iterations:,} iterations."
                require(
                    arguments.resume or earlier.finished, f"{unfinished} Add --resume, or delete it to start afresh."
                )
            elif arguments.resume:
                common.warn(f"there is no {path} yet, so the run starts afresh.")
            if path:
                remove_drafts(path)
    return world.broadcast(earlier if arguments.resume else None)


def _fallback(arguments: Namespace) -> Path | None:
    """Where a stopped run keeps its state if it was given no --checkpoint: beside its other files."""
    beside = next(
        (path for path in (arguments.output, arguments.trace) if path and not is_device(path)), Path("alphabeta")
    )
    return beside.with_name(f"{beside.name.split('.')[0][:100]}.checkpoint.npz") if arguments.engine == "mpi" else None


def _write(arguments: Namespace, solver: "Run", result: "Result", model: "Model") -> list[Path]:
    """One file's failure does not cost the other."""
    from alphabeta.solvers.record import record
    from alphabeta.trace.format import write_trace

    writers = {arguments.output: model.save}
    if arguments.trace and result.iterations > solver.first_iteration:
        writers[arguments.trace] = functools.partial(
            write_trace, record(solver, result, common.printable(arguments.data))
        )
    elif arguments.trace and solver.world.rank == 0:
        common.warn("the checkpoint's run had ended, so there was nothing to trace.")
    paths, failures = list(filter(None, writers)), []
    with solver.world.together():
        for path in paths * (solver.world.rank == 0):
            try:
                writers[path](path)
            except InputError as error:
                failures.append(error)
        if failures:
            raise failures[0]
    return paths


def _with_progress(solver: "Run", condition: bool, keeper: "Keeper") -> "Result":
    from alphabeta.solvers.driver import solve

    plan = solver.plan
    with common.progress_bar(solver.world, None if plan.tol else plan.iteration_limit, "iterations") as bar:

        def show(done: int, gap: float) -> None:
            bar.set_postfix_str(f"gap {gap:.1e}, goal {plan.tol:g}" if gap >= 0 else "", refresh=False)
            bar.update(done - bar.n)

        return solve(solver, show, condition, keeper)


def _report(arguments: Namespace, plan: Plan, result: dict[str, Any], written: list[Path]) -> None:
    job, shape, coef = plan.job, plan.shape, result.pop("coef")
    if result["interrupted"]:
        onward = (
            f" To go on, add: --checkpoint {shlex.quote(result['checkpoint'])} --resume" if result["checkpoint"] else ""
        )
        common.warn(f"stopped by a signal after {result['iterations']:,} iterations.{onward}")
    elif plan.tol and not result["converged"]:
        common.warn(shortfall(plan, result["gap"], result["iterations"]))
    for warning in result["warnings"]:
        common.warn(warning)
    result |= {"s": plan.s} if plan.epochs else {}
    result |= plan.knobs | {"method": job.method, "problem": job.problem, "lam": job.lam, "block": plan.block}
    result |= {"ranks": plan.ranks, "layout": plan.layout, "samples": shape.samples, "features": shape.features}
    result |= {"nonzero_coefs": int((coef != 0).sum())}
    files = [("wrote", path) for path in (*written, result["checkpoint"]) if path]
    common.emit(arguments, result, lambda: facts([*solution_facts(plan, result), *files]))
