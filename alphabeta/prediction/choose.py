"""A prediction for any method."""

from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from alphabeta.machine.files import Machine
from alphabeta.prediction.pairs import predict_pairs
from alphabeta.prediction.search import Prediction, predict
from alphabeta.prediction.teams import predict_teams
from alphabeta.simulation.rounds import check_engine
from alphabeta.spec.families import checked
from alphabeta.spec.plan import Plan

if TYPE_CHECKING:
    from alphabeta.data.load import Instance


class Wanted(NamedTuple):
    """The values to compare; None stands for the usual ones."""

    rounds: list[int] | None = None  # s, or k; or threads
    reuses: list[int] | None = None  # S; or buckets


def choose(plan: Plan, machine: Machine, instance: "Instance | None", wanted: Wanted) -> Prediction:
    """Collective if several ranks read the data. All get rank 0's answer, so that rounding cannot split them."""
    check_engine(machine, plan.job.method)
    for name, values in zip(plan.knobs, wanted, strict=False):
        for value in values or ():
            checked(replace(plan.job, **{name: value}))

    def answer() -> Prediction:
        if plan.family == "gram":
            return predict(plan, machine, instance, wanted.rounds)
        return (predict_pairs if plan.hessians else predict_teams)(plan, machine, instance, *wanted)

    if not instance:
        return answer()
    with instance.data.world.together():
        prediction = answer()
    return instance.data.world.broadcast(prediction)
