"""Do a trace's counts obey the theory?"""

from alphabeta.theory.epoch.checks import check_epoch_counts
from alphabeta.theory.gram.check_bounds import check_bounds
from alphabeta.theory.gram.check_counts import check_counts
from alphabeta.theory.gram.draws import expected_draws
from alphabeta.theory.hessian.checks import check_hessian_counts, check_table_1
from alphabeta.theory.verdict import Check, exactly, worst_of_each
from alphabeta.trace.format import Trace


def check_trace(trace: Trace) -> list[Check]:
    """Every rank is checked; each check shows a rank that fails it, or else the busiest."""
    length = worst_of_each(
        exactly("iterations", rank.events["iterations"], trace.iterations, rank.rank) for rank in trace.ranks
    )
    if not length[0].ok:  # nothing else could be expected rightly
        return length
    if trace.plan.epochs:
        return [*length, *worst_of_each(check_epoch_counts(trace))]
    if trace.plan.hessians:
        return [*length, *worst_of_each(check_hessian_counts(trace)), *check_table_1(trace)]
    draws = expected_draws(trace)
    return [*length, *worst_of_each(check_counts(trace, draws)), *check_bounds(trace, draws)]
