"""What the pool's ranks run for the tests of a kept Gram matrix."""

from alphabeta.solvers import driver
from alphabeta.solvers.record import record
from tests.support.tasks import prepared


def solve_with_unlike_tests(world, data, job):
    """On the kept matrix, rank 1 finds every gap far too small, and rank 2 far too large."""
    run = prepared(world, data, job)
    solver = run.solver
    honest = solver.assess

    def assess():
        standing = honest()
        if solver.matrix is run.data:
            return standing
        return standing._replace(gap=standing.gap * (1, 1e-3, 1e3)[world.rank])

    solver.assess = assess
    run.screen = None
    return driver.solve(run)


def trace_with_chatty_tests(world, data, job):
    """A planted fault: the ranks exchange a word at every test on the kept matrix."""
    run = prepared(world, data, job)
    honest = run.solver.assess

    def assess():
        run.data.total(0.0)
        return honest()

    run.solver.assess = assess
    return record(run, driver.solve(run), "test")
