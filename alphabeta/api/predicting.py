"""`alphabeta.predict`"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from alphabeta.api.public import public, with_options
from alphabeta.api.results import Prediction
from alphabeta.errors import InputError, require
from alphabeta.machine.files import Machine, as_machine
from alphabeta.prediction.forecast import Forecast, last_paying
from alphabeta.prediction.search import choose, search
from alphabeta.report.predictions import forecast_text, scaling_text
from alphabeta.report.text import paragraphs
from alphabeta.spec.families import compared, make_plan
from alphabeta.spec.job import Job, Shape, check_ranks, shape_of
from alphabeta.spec.options import JOB_OPTIONS, READING
from alphabeta.spec.plan import Plan
from alphabeta.spec.rules import Wanted

if TYPE_CHECKING:
    from alphabeta.api.inputs import MachineLike
    from alphabeta.data.load import Instance
    from alphabeta.theory.described import Description

Values = int | Sequence[int] | None


@public
@with_options(*JOB_OPTIONS, *READING)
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
    **options: Any,
) -> Prediction:
    """The best s, or k and S, or threads and bucket, on a machine. It runs here alone, and does not communicate.

    X, y: the samples and their labels, as for `solve`.
    shape: in place of those, (samples, features) or (samples, features, density).
    method: a name, or the Description of your own method, whose only options are `block` and `iterations`.
    machine: a preset's name, a file, or a Machine.
    ranks: of the target. With several, the answer is for the fewest that no more beat by 10%.
    s, k, S, threads, bucket: a value or a list of values to compare, if not the usual ones.
    options: the job, and how to read a file, as for `solve`.
    """
    from alphabeta.api import inputs
    from alphabeta.parallel.world import World

    target = as_machine(machine)
    counts = _listed(ranks, "ranks") or []
    require(counts, "give the target's ranks.")
    lists = {"s": s, "k": k, "S": S, "threads": threads, "bucket": bucket}
    wanted = {name: _listed(values, name) for name, values in lists.items()}
    require((X is None) != (shape is None), "give the data or its shape, and not both.")
    size = None if shape is None else shape_of(shape)
    given: dict[str, Any] = dict(options)
    if not isinstance(method, str):
        return prediction_of(_forecast_described(method, size, target, counts, wanted, given))
    job = inputs.job_of(method, given)
    if size:
        require(given.keys().isdisjoint(READING), f"{', '.join(READING)} need data, and not a shape.")
    source = size or inputs.instance_from(X, y, job, World(), given, None)
    return prediction_of(forecast_job(job, source, target, counts, compared(job, wanted)))


def _listed(values: Any, name: str) -> list[int] | None:
    if values is None:
        return None
    listed = list(values) if hasattr(values, "__iter__") else [values]
    are_counts = all(hasattr(value, "__index__") and value > 0 for value in listed)
    require(listed and are_counts, f"{name} must be a whole number above 0, or a list of them, not {values!r}.")
    return sorted(set(map(int, listed)))


def _forecast_described(
    method: "Description",
    shape: Shape | None,
    machine: Machine,
    ranks: list[int],
    wanted: Wanted,
    options: dict[str, Any],
) -> list[Forecast]:
    from alphabeta.prediction.described import DescribedCostModel

    listed = {knob for knob, values in wanted.items() if values}
    if shape is None or not listed <= {"s"}:
        raise InputError("a Description takes a shape, and s.")
    require(options.keys() <= {"block", "iterations"}, "a Description takes only the options block and iterations.")
    return [search(DescribedCostModel(method, shape, machine, count, wanted["s"], **options)) for count in ranks]


def plan_of(job: Job, source: "Instance | Shape", ranks: int) -> Plan:
    if not isinstance(source, Shape):
        return source.plan(job, ranks)
    sizes = None
    if job.groups:
        from alphabeta.data.load import group_sizes, read_groups  # compiled code, which a plain shape does not need

        sizes = group_sizes(read_groups(job.groups, source.features))
    return make_plan(job, source, ranks, sizes)


def forecast_job(
    job: Job, source: "Instance | Shape", machine: Machine, ranks: list[int], wanted: Wanted
) -> list[Forecast]:
    """A forecast for each number of ranks."""
    for count in ranks:
        check_ranks(count)
    instance = None if isinstance(source, Shape) else source
    return [choose(plan_of(job, source, count), machine, instance, wanted) for count in ranks]


def prediction_of(forecasts: list[Forecast]) -> Prediction:
    """The public answer, from the forecasts for each number of ranks."""
    chosen = last_paying(forecasts)
    prediction = _prediction(chosen)
    if len(forecasts) > 1:
        prediction.scaling = [_prediction(forecast) for forecast in forecasts]
        prediction._summary["scaling"] = [forecast.record() for forecast in forecasts]
        prediction._summary["paying_ranks"] = chosen.ranks
        prediction._text = paragraphs(scaling_text(forecasts, chosen), prediction._text)
    return prediction


def _prediction(forecast: Forecast) -> Prediction:
    return Prediction(
        best=forecast.best,
        candidates=forecast.candidates,
        ranks=forecast.ranks,
        iterations=forecast.iterations,
        basis=forecast.basis,
        settings=forecast.settings,
        _text=forecast_text(forecast),
        _summary=forecast.record(),
    )
