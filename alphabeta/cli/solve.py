import os
from argparse import Namespace
from typing import TYPE_CHECKING, Any

from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.files import check_outputs
from alphabeta.job import Job, Plan
from alphabeta.methods import METHODS
from alphabeta.options import flag_of
from alphabeta.parallel.launch import TERMINAL, announced_size
from alphabeta.parallel.world import World
from alphabeta.report.text import duration, facts

if TYPE_CHECKING:
    from alphabeta.data.load import Instance
    from alphabeta.machine.description import Machine
    from alphabeta.solvers.driver import Result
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
    machine = common.machine_of(arguments) if auto else None
    check_outputs([arguments.trace, arguments.output], common.input_paths(arguments))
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


def _solve(arguments: Namespace, job: Job, machine: "Machine | None", world: World) -> None:
    from alphabeta.data.load import load
    from alphabeta.data.model import Model
    from alphabeta.solvers.record import record
    from alphabeta.trace.format import write_trace

    instance = load(arguments.data, job, world)
    plan = _planned(arguments, instance, job, machine, world)
    about = job.problem, job.method, job.lam, instance.classes, instance.data.index_base
    with common.engine(arguments, instance, plan, world) as start:
        del instance  # a rank keeps only its shard
        solver = start(plan, traced=bool(arguments.trace))
        result = _with_progress(solver, arguments.condition)
    trace = record(solver, result, common.printable(arguments.data)) if arguments.trace else None
    with world.together():
        if world.rank == 0:
            if arguments.output:
                Model(result.coef, result.intercept, *about).save(arguments.output)
            if trace:
                write_trace(trace, arguments.trace)
            _report(arguments, plan, vars(result))


def _with_progress(solver: "Run", condition: bool) -> "Result":
    from alphabeta.solvers.driver import solve

    plan = solver.plan
    with common.progress_bar(solver.world, None if plan.tol else plan.iteration_limit, "iterations") as bar:

        def show(done: int, gap: float) -> None:
            bar.set_postfix_str(f"gap {gap:.1e}, goal {plan.tol:g}" if gap >= 0 else "", refresh=False)
            bar.update(done - bar.n)

        return solve(solver, show, condition)


def _report(arguments: Namespace, plan: Plan, result: dict[str, Any]) -> None:
    job, shape, coef = plan.job, plan.shape, result.pop("coef")
    if plan.tol and not result["converged"]:
        common.warn(
            f"the gap is {result['gap']:.2g} after {result['iterations']:,} iterations, "
            f"above --tol {plan.tol:g}. "
            + ("Wild threads lose updates; leave --wild out." if job.wild else "Raise --iters.")
        )
    for warning in result["warnings"]:
        common.warn(warning)
    knobs = {name: value for name, value in plan.knobs.items() if not plan.epochs or name in METHODS[job.method].knobs}
    result |= {"s": plan.s} if plan.epochs else {}
    result |= plan.knobs | {"method": job.method, "problem": job.problem, "lam": job.lam, "block": plan.block}
    result |= {"ranks": plan.ranks, "layout": plan.layout, "samples": shape.samples, "features": shape.features}
    result |= {"nonzero_coefs": int((coef != 0).sum())}
    storage, measure = "dense" if plan.dense else "sparse", "gap" if job.lam else "gradient"
    ending = "no stopping test" if not plan.tol else "converged" if result["converged"] else "not converged"
    size = f"{shape.samples:,} samples, {shape.features:,} features, {shape.nonzeros:,} non-zeros"
    settings = ", ".join(f"{name} = {value:g}" for name, value in ({"λ": job.lam} | knobs).items())
    lines = [
        ("data", f"{size}, stored {storage}"),
        ("run", f"{job.problem} by {job.method}, {settings}"),
        ("ranks", f"{plan.ranks}, with the {plan.layout} split"),
        ("objective", f"{result['objective']:.12g}"),
        (measure, f"{result['gap']:.2e} ({ending})"),
        ("epochs" if plan.epochs else "iterations", f"{result['iterations']:,} in {duration(result['seconds'])}"),
        (
            "model",
            f"{result['nonzero_coefs']:,} non-zero coefficients"
            + f", intercept {result['intercept']:.6g}" * job.intercept,
        ),
    ]
    if result["conditions"]:
        lines.append(
            ("condition", f"at most {max(number for _, number in result['conditions']):.3g}, of the Gram matrix")
        )
    lines += [("wrote", path) for path in (arguments.output, arguments.trace) if path]
    common.emit(arguments, result, lambda: facts(lines))
