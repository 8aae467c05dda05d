"""What the search asks of a family of methods, and the registry of the families' answers.

A *basis* is a sentence that tells the user whether a part of the prediction was measured, extrapolated or assumed.
Such sentences are part of the JSON, which is the same from Python. So they name options by `flag_of`, not `named`.
"""

import itertools
import math
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from alphabeta.machine.evidence import compute_evidence, network_evidence
from alphabeta.machine.files import Machine
from alphabeta.machine.network import Network, textbook
from alphabeta.prediction.candidates import Candidate, Effort, Estimate, Knobs, Price, taken_by
from alphabeta.prediction.forecast import Comparison, Findings, LeftOut
from alphabeta.spec.families import rules_of
from alphabeta.spec.job import Job
from alphabeta.spec.methods import Dimension
from alphabeta.spec.options import flag_of
from alphabeta.spec.plan import Plan
from alphabeta.spec.registry import Registry
from alphabeta.spec.rules import Wanted

if TYPE_CHECKING:
    from alphabeta.data.load import Instance
    from alphabeta.prediction.pilot import Pilot

USUAL_LENGTHS = sorted([2**power for power in range(13)] + [3 * 2**power for power in range(11)])
COUNTED = "counted from the data, by rank and round"


def doubling_to(most: int) -> list[int]:
    """1, 2, 4 and so on, and `most` itself."""
    powers = [2**power for power in range(most.bit_length())]
    return sorted({*powers, most})


class CostModel(Protocol):
    """The costs of one method, in one layout, on the ranks of one network. A model keeps the defaults that suit it."""

    comparison: ClassVar[Comparison] = Comparison()
    method: str
    network: Network
    layout: Dimension | None = None
    unit: str = "iterations"

    # The grid.

    def grid(self) -> list[Knobs]:
        """The settings to compare, in rising order."""
        ...

    def classical(self) -> Knobs:
        """The setting that speed-ups are relative to."""
        ...

    def round_length(self, knobs: Knobs) -> int:
        """The iterations in a round, which a candidate reports as its `s`."""
        ...

    def obstacle(self, knobs: Knobs) -> str | None:
        """Why this setting cannot run, if that is plain without pricing it."""
        return None

    def memory_limit(self) -> float:
        """The bytes that a rank may use."""
        return self.network.machine.memory_bytes or math.inf

    def memory_remedy(self) -> str:
        """The advice for when no setting fits."""
        return "Use more ranks."

    def ends_search(self, candidates: list[Candidate]) -> bool:
        """Whether the rest of the grid is sure to lose to one of these."""
        return False

    def beyond_grid(self, candidates: list[Candidate]) -> list[LeftOut]:
        """What ended the grid, if the user can lift that limit."""
        return []

    # The iterations, and their price.

    def estimate(self, grid: list[Knobs]) -> Estimate:
        """The iterations that each of these settings needs."""
        ...

    def price(self, knobs: Knobs, effort: Effort) -> Price:
        """The price of the whole run."""
        ...

    def flops(self, count: float) -> Price:
        """The price of so many flops at the machine's one γ."""
        return Price(compute=count * (textbook(self.network.machine).gamma or 0.0))

    def collective(self, kind: str, words: Any) -> Price:
        """`words` is a count for an allreduce, and else an array of what each rank sends."""
        if self.network.ranks == 1:
            return Price()
        cost = self.network.cost(kind, words)
        return Price(latency=float(cost.latency), bandwidth=float(cost.bandwidth))

    # The answer.

    def preferred(self, fastest: Candidate, candidates: list[Candidate]) -> Candidate:
        """The candidate to recommend."""
        return fastest

    def baseline(self, best: Candidate, candidates: list[Candidate]) -> Candidate:
        """The candidate that a user would take without a model. A sweep scores the prediction against it."""
        return candidates[0]

    def settings(self, best: Candidate) -> dict[str, Any]:
        """The options that run this candidate."""
        return dict(best.knobs)

    def layout_reason(self) -> str:
        return ""

    def findings(self, best: Candidate) -> Findings:
        return Findings({}, [])

    def basis(self, estimate: Estimate) -> dict[str, str]:
        """What was measured, extrapolated or assumed."""
        basis = {"network": network_evidence(self.network.machine, self.network.ranks).basis}
        basis.update(self.work_basis())
        if estimate.basis:
            basis["iterations"] = estimate.basis
        return basis

    def work_basis(self) -> dict[str, str]:
        """The basis of the work that was priced, and of its rates."""
        ...


class PlanCostModel(CostModel):
    """The model of a registered method. A family inherits from this, and needs to write only `price`.

    Its rules name at least one knob. One that a method does not take stays at 1, as s does for conjugate gradients.
    With an instance, its methods are collective over the ranks that read the data.
    """

    chooses_layout: bool = False  # whether the search compares both layouts, if the job names none

    def __init__(self, plan: Plan, machine: Machine, instance: "Instance | None", wanted: Wanted) -> None:
        self.plan = plan
        self.rules = rules_of(plan)
        self.machine = machine
        self.instance = instance
        self.wanted = wanted
        self.method = plan.job.method
        self.network = Network(machine, plan.ranks)
        self.layout = plan.layout
        self.unit = self.rules.unit
        self.cores = machine.ranks_per_node  # of one rank; too many ranks for one node are taken to have a node each
        if plan.ranks <= machine.ranks_per_node:
            self.cores //= plan.ranks

    def plan_at(self, knobs: Knobs) -> Plan:
        return self.plan.with_job(**knobs)

    def grid(self) -> list[Knobs]:
        names = self.rules.knob_names
        points = itertools.product(*(self.values(name) for name in names))
        return [dict(zip(names, point, strict=True)) for point in points]

    def values(self, knob: str) -> list[int]:
        """The values of one knob that are compared."""
        if wanted := self.wanted.get(knob):
            return sorted(set(wanted))
        if not self.plan.method.takes(knob):
            return [1]
        return self.usual_values(knob)

    def usual_values(self, knob: str) -> list[int]:
        """Any knob but the threads is taken for the length of a round."""
        if knob == "threads":
            return doubling_to(self.cores)
        return [length for length in USUAL_LENGTHS if length <= self.rules.nominal_iterations]

    def classical(self) -> Knobs:
        return dict.fromkeys(self.rules.knob_names, 1)

    def round_length(self, knobs: Knobs) -> int:
        return rules_of(self.plan_at(knobs)).round_length

    @property
    def can_pilot(self) -> bool:
        return self.instance is not None and self.plan.tol > 0

    def pilot(self) -> "Pilot | None":
        """For a family whose iterations are measured. Import it here, since a shape needs no compiled code."""
        return None

    def estimate(self, grid: list[Knobs]) -> Estimate:
        pilot = self.pilot() if self.can_pilot else None
        if pilot and self.instance:
            return pilot.run(self.instance, grid)
        return Estimate.assumed(grid, self.rules.nominal_iterations, self.assumed_iterations())

    def assumed_iterations(self) -> str | None:
        """The basis of the iterations, when no pilot ran."""
        if self.plan.job.iterations:
            return None
        return f"assumed: {self.rules.nominal_iterations:,}, since {flag_of('iterations')} was not given"

    def settings(self, best: Candidate) -> dict[str, Any]:
        settings: dict[str, Any] = taken_by(self.plan.job, best.knobs)
        if self.chooses_layout:
            settings["layout"] = self.layout
        return settings

    def layout_reason(self) -> str:
        """Why this layout is used, when it was not compared with the other."""
        if self.plan.job.layout:
            return "as given"
        if self.plan.ranks == 1:
            return "one rank holds all the data"
        return "it is the method's usual one"

    def work_basis(self) -> dict[str, str]:
        return {"compute": compute_evidence(self.machine).basis, "work": self.spread_basis()}

    def spread_basis(self) -> str:
        """The basis of how the work falls on the ranks."""
        return "assumed: an even spread of the non-zeros"


COST_MODELS = Registry[PlanCostModel](
    gram="alphabeta.prediction.gram.model:GramCostModel",
    gram_kept="alphabeta.prediction.gram.kept:KeptCostModel",
    hessian="alphabeta.prediction.hessian.model:HessianCostModel",
    epoch="alphabeta.prediction.epoch.model:EpochCostModel",
    newton="alphabeta.prediction.newton.model:NewtonCostModel",
)


def sweeps_fixed_iterations(job: Job) -> bool:
    """Whether a sweep of this job runs a fixed number of iterations, without stopping tests."""
    return not COST_MODELS.of_job(job).comparison.to_tolerance
