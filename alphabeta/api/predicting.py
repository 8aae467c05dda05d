"""`alphabeta.predict`"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from msgspec.structs import asdict

from alphabeta.api.results import Prediction
from alphabeta.api.wording import public
from alphabeta.errors import require
from alphabeta.machine.files import Machine, as_machine
from alphabeta.prediction import search
from alphabeta.prediction.choose import Wanted, choose
from alphabeta.report.predictions import answer_text, scaling_text
from alphabeta.report.text import paragraphs
from alphabeta.spec.families import compared, make_plan
from alphabeta.spec.job import Job, Shape, check_ranks, shape_of
from alphabeta.spec.methods import METHODS
from alphabeta.spec.options import READING
from alphabeta.spec.plan import Plan

if TYPE_CHECKING:
    from alphabeta.api.inputs import MachineLike, Options
    from alphabeta.data.load import Instance
    from alphabeta.theory.described import Description

Values = int | Sequence[int] | None


@public
def predict(
    X: Any = None,
    y: Any = None,
    *,
    method: "str | Description",
    machine: "MachineLike",
    ranks: int | Sequence[int],
    shape: Sequence[float] | None = None,
    s: Values = None,
    k: Values = None,
    S: Values = None,
    threads: Values = None,
    bucket: Values = None,
    **options: "Unpack[Options]",
) -> Prediction:
    """The best s, or k and S, or threads and bucket, on a machine. It runs here alone, and does not communicate.

    X, y: as for `solve`. Or give `shape`: (samples, features), or (samples, features, density).
    method: a name, or the Description of your own method, whose only options are `block` and `iterations`.
    machine: a preset's name, a file, or a Machine.
    ranks: of the target. With several, the answer is for the fewest that no more beat by 10%.
    s, k, S, threads, bucket: the values to compare, if not the usual ones.
    """
    from alphabeta.api import inputs
    from alphabeta.parallel.world import World

    target, given, counts = as_machine(machine), dict(options), _listed(ranks, "ranks") or []
    require(counts, "give the target's ranks.")
    lists = {"s": s, "k": k, "S": S, "threads": threads, "bucket": bucket}
    wanted = {name: _listed(values, name) for name, values in lists.items()}
    require((X is None) != (shape is None), "give the data or its shape, and not both.")
    size = None if shape is None else shape_of(shape)
    if not isinstance(method, str):
        from alphabeta.prediction.described import predict_own

        require(size and not any(wanted[name] for name in lists if name != "s"), "a Description takes a shape, and s.")
        require(given.keys() <= {"block", "iterations"}, "a Description takes only the options block and iterations.")
        return of_each([predict_own(method, size, target, count, wanted["s"], **given) for count in counts], None)  # type: ignore[arg-type]
    job = inputs.job_of(method, given)
    require(not size or not given.keys() & set(READING), f"{', '.join(READING)} need data, and not a shape.")
    source = size or inputs.instance_from(X, y, job, World(), given, None)
    return predict_job(job, source, target, counts, Wanted(*compared(method, wanted).values()))


def _listed(values: Any, name: str) -> list[int] | None:
    if values is None:
        return None
    listed = list(values) if hasattr(values, "__iter__") else [values]
    whole = listed and all(hasattr(value, "__index__") and value > 0 for value in listed)
    require(whole, f"{name} must be a whole number above 0, or a list of them, not {values!r}.")
    return sorted(set(map(int, listed)))


def plan_of(job: Job, source: "Instance | Shape", ranks: int) -> Plan:
    if not isinstance(source, Shape):
        return source.plan(job, ranks)
    sizes = None
    if job.groups:
        from alphabeta.data.groups import group_sizes, read_groups

        sizes = group_sizes(read_groups(job.groups, source.features))
    return make_plan(job, source, ranks, sizes)


def predict_job(job: Job, source: "Instance | Shape", machine: Machine, ranks: list[int], wanted: Wanted) -> Prediction:
    for count in ranks:
        check_ranks(count)
    instance = None if isinstance(source, Shape) else source
    return of_each([choose(plan_of(job, source, count), machine, instance, wanted) for count in ranks], job)


def of_each(found: list[search.Prediction], job: Job | None) -> Prediction:
    """One answer, from those for each number of ranks."""
    chosen = search.last_paying(found)
    answer = _answer(chosen, job)
    if len(found) > 1:
        answer.scaling = [_answer(one, job) for one in found]
        answer._summary |= {"scaling": found, "paying_ranks": chosen.ranks}
        answer._text = paragraphs(scaling_text(found, chosen), answer._text)
    return answer


def _answer(one: search.Prediction, job: Job | None) -> Prediction:
    knobs = METHODS[job.method].options if job else ("s",)
    settings: dict[str, Any] = {name: value for name, value in one.best.knobs.items() if name in knobs}
    settings |= {"layout": one.layout} if job and METHODS[job.method].family == "gram" else {}
    return Prediction(
        best=one.best, candidates=one.candidates, ranks=one.ranks, iterations=one.iterations, basis=one.basis,
        settings=settings, _found=one, _text=answer_text(one), _summary=asdict(one),
    )  # fmt: skip
