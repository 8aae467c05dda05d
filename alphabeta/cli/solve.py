from argparse import Namespace
from typing import TYPE_CHECKING, Any

from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.files import check_outputs
from alphabeta.job import Job, Plan
from alphabeta.parallel.world import World
from alphabeta.report.text import duration, facts

if TYPE_CHECKING:
    from alphabeta.machine.description import Machine


def run(arguments: Namespace) -> int | None:
    job, auto = common.job_of(arguments), arguments.s == "auto"
    require(
        auto or not common.names_machine(arguments), "a machine is used only with -s auto. Add that, or leave it out."
    )
    machine = common.machine_of(arguments) if auto else None
    check_outputs([arguments.trace, arguments.output], common.input_paths(arguments))
    return common.on_ranks(arguments, lambda world: _solve(arguments, job, machine, world))


def _solve(arguments: Namespace, job: Job, machine: "Machine | None", world: World) -> None:
    from alphabeta.data.load import load
    from alphabeta.data.model import Model
    from alphabeta.data.shard import deal
    from alphabeta.solvers.driver import solve
    from alphabeta.solvers.record import record
    from alphabeta.solvers.run import Run
    from alphabeta.trace.format import write_trace

    instance = load(arguments.data, job, world)
    with world.together():
        plan = instance.plan(job, world.size)
    if machine:
        from alphabeta.predict.search import predict_together

        prediction = predict_together(plan, machine, instance)
        plan = instance.plan(prediction.applied_to(job), world.size)
    shard, classes, index_base = deal(instance, plan, world), instance.classes, instance.data.index_base
    del instance  # a rank keeps only its shard
    solver = Run(shard, plan, world, traced=bool(arguments.trace))
    with common.progress_bar(world, None if plan.tol else plan.iteration_limit, "iterations") as bar:

        def show(done: int, gap: float) -> None:
            bar.set_postfix_str(f"gap {gap:.1e}, goal {plan.tol:g}" if gap >= 0 else "", refresh=False)
            bar.update(done - bar.n)

        result = solve(solver, show, arguments.condition)
    trace = record(solver, result, common.printable(arguments.data)) if arguments.trace else None
    with world.together():
        if world.rank == 0:
            if arguments.output:
                Model(result.coef, result.intercept, job.problem, job.method, job.lam, classes, index_base).save(
                    arguments.output
                )
            if trace:
                write_trace(trace, arguments.trace)
            _report(arguments, plan, vars(result))


def _report(arguments: Namespace, plan: Plan, result: dict[str, Any]) -> None:
    job, shape, coef = plan.job, plan.shape, result.pop("coef")
    if plan.tol and not result["converged"]:
        common.warn(
            f"the gap is {result['gap']:.2g} after {result['iterations']:,} iterations, "
            f"above --tol {plan.tol:g}. Raise --iters."
        )
    result |= {"s": job.s, "method": job.method, "problem": job.problem, "lam": job.lam, "block": job.block}
    result |= {"ranks": plan.ranks, "layout": plan.layout, "samples": shape.samples, "features": shape.features}
    result |= {"nonzero_coefs": int((coef != 0).sum())}
    storage, measure = "dense" if plan.dense else "sparse", "gap" if job.lam else "gradient"
    ending = "converged" if result["converged"] else "not converged" if plan.tol else "no stopping test"
    lines = [
        (
            "data",
            f"{shape.samples:,} samples, {shape.features:,} features, {shape.nonzeros:,} non-zeros, stored {storage}",
        ),
        (
            "run",
            f"{job.problem} by {job.method}, λ = {job.lam:g}, s = {job.s}",
        ),
        ("ranks", f"{plan.ranks}, with the {plan.layout} split"),
        ("objective", f"{result['objective']:.12g}"),
        (measure, f"{result['gap']:.2e} ({ending})"),
        ("iterations", f"{result['iterations']:,} in {duration(result['seconds'])}"),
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
