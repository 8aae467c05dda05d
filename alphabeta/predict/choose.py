"""A prediction for any method."""

from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from alphabeta.errors import require
from alphabeta.job import Plan
from alphabeta.machine.description import Machine
from alphabeta.options import checked
from alphabeta.predict.pairs import predict_pairs
from alphabeta.predict.search import Prediction, predict

if TYPE_CHECKING:
    from alphabeta.data.load import Instance


class Wanted(NamedTuple):
    """The values to compare; None stands for the usual ones."""

    rounds: list[int] | None = None  # s, or k
    reuses: list[int] | None = None  # S


def choose(plan: Plan, machine: Machine, instance: "Instance | None", wanted: Wanted) -> Prediction:
    """Collective if several ranks read the data. All get rank 0's answer, so that rounding cannot split them."""
    require(
        plan.hessians or machine.engine == "mpi",
        f"{machine.name} is a Spark machine, and only sfista and prox-newton run there.",
    )
    for name, values in (("k" if plan.hessians else "s", wanted.rounds), ("S", wanted.reuses)):
        for value in values or ():
            checked(replace(plan.job, **{name: value}))

    def answer() -> Prediction:
        return (
            predict_pairs(plan, machine, instance, *wanted)
            if plan.hessians
            else predict(plan, machine, instance, wanted.rounds)
        )

    if not instance:
        return answer()
    with instance.data.world.together():
        prediction = answer()
    return instance.data.world.broadcast(prediction)
