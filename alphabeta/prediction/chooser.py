"""The method for ranks that are already running. `solve`, `sweep` and the estimators all ask here."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from alphabeta.parallel.world import World
from alphabeta.prediction.planner import Planner, Progress, advise
from alphabeta.prediction.question import Advice, Proposal, Question
from alphabeta.prediction.race import ONE_METHOD

if TYPE_CHECKING:
    from alphabeta.data.load import Instance

_WORTH_A_SEARCH = 2.0  # seconds. A shorter run has too little to gain from pricing the other methods,
_WORTH_PILOTS = 20.0  # and this one from the pilots, which take some seconds
_GATHERED_ENTRIES = 8_000_000


def choose_plan(
    question: Question,
    world: World,
    load: Callable[[], "Instance"],
    thorough: bool = False,
    progress: Progress | None = None,
) -> Proposal:
    """Collective. Unless it is to be `thorough`, it looks at the data only if the run is long enough to repay that."""
    if not thorough:
        safest = world.from_first(lambda: _safest(question))
        if safest.seconds < _WORTH_PILOTS:
            return safest
    return advise_together(question, load(), progress).best


def _safest(question: Question) -> Proposal:
    """By the upper end of its interval, since the data may be far from ordinary."""
    planner = Planner(question, None, None, guesses=True)
    proposals: list[Proposal] = []
    for job in planner.surest_first():
        proposals += planner.at_each_size(job)
        if any(not one.shortfall and one.seconds < _WORTH_A_SEARCH for one in proposals):
            break
    proposals.sort(key=lambda one: (one.shortfall, one.forecast.total.high))
    for proposal in proposals:
        if refined := planner.refined(proposal, ONE_METHOD):
            return refined
    raise planner.refusal()


def advise_together(question: Question, instance: "Instance", progress: Progress | None = None) -> Advice:
    """Collective. Rank 0 plans, on as much of the data as its pilots can use."""
    from alphabeta.prediction.pilot import thinned  # compiled code

    data = instance.data
    world = data.world
    sample: Any = instance
    if world.size > 1:
        sample = thinned(instance, _GATHERED_ENTRIES / (data.shape.nonzeros + data.shape.samples), 1)
    if sample and sample.data.shape != data.shape:
        sample = replace(sample, data=replace(sample.data, whole=data.shape))
    return world.from_first(lambda: advise(question, sample, progress))
