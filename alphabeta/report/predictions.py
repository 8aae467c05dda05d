"""Predictions, sweeps and replays as text."""

from typing import TYPE_CHECKING, Any

from alphabeta.report.text import duration, facts, paragraphs, table
from alphabeta.spec.methods import METHODS

if TYPE_CHECKING:
    from alphabeta.prediction.pair_sweep import PairSweep
    from alphabeta.prediction.pairs import PairPrediction
    from alphabeta.prediction.search import Prediction
    from alphabeta.prediction.sweep import Sweep
    from alphabeta.prediction.team_sweep import TeamSweep
    from alphabeta.prediction.teams import TeamPrediction
    from alphabeta.simulation.engine import Replay


def _ranks(count: int) -> str:
    return f"{count:,} rank" + "s" * (count > 1)


def _family(prediction: "Prediction") -> str:
    """A user's own method has no layout, and is taken for an s-step one."""
    return METHODS[prediction.method].family if prediction.layout else "gram"


def answer_text(prediction: "Prediction") -> str:
    texts: dict[str, Any] = {"gram": prediction_text, "hessian": pairs_text, "epoch": teams_text}
    return texts[_family(prediction)](prediction)


def recommendation(prediction: "Prediction") -> tuple[str, str]:
    """What to use, and what that takes."""
    best, family = prediction.best, _family(prediction)
    classical = {"gram": "s = 1", "hessian": "k = S = 1", "epoch": "one thread"}[family]
    gain = "; no other candidate is predicted to be faster"
    if best.speedup != 1:
        gain = f", predicted {best.speedup:.3g}x as fast as {classical}"
    return (
        f"{prediction.method} on {_ranks(prediction.ranks)} of {prediction.machine}: use {best.setting}{gain}.",
        f"{prediction.iterations:,} {'epochs' if family == 'epoch' else 'iterations'} take {duration(best.seconds)} "
        f"({duration(best.low)} to {duration(best.high)}); the largest cost is {prediction.dominant}.",
    )


def _headline(prediction: "Prediction") -> str:
    return "\n".join(recommendation(prediction))


def prediction_text(prediction: "Prediction") -> str:
    best, (least, most), headline = prediction.best, prediction.near_best, _headline(prediction)
    rows = [
        (one.s, duration(one.seconds), f"{one.speedup:.2f}", *map(duration, (one.compute, one.latency, one.bandwidth)),
         "best" if one is best else "")
        for one in prediction.candidates
    ]  # fmt: skip
    notes = [("within 5%", f"s = {least} to {most}" if least < most else f"only s = {least}")]
    if prediction.alpha_range:
        low, high = map(duration, prediction.alpha_range)
        notes.append(("latency", f"s = {best.s} stays within 5% of the best for α from {low} to {high}"))
    notes += [("layout", f"{prediction.layout}: {prediction.layout_reason}")] * bool(prediction.layout)
    notes += [("left out", f"s >= {s}: {why}") for s, why in prediction.left_out[:1]]
    header = ("s", "time", "speed-up", "compute", "latency", "bandwidth", "")
    return paragraphs(headline, table(header, rows), facts([*notes, *prediction.basis.items()]))


def pairs_text(prediction: "PairPrediction") -> str:
    best, (least, most), headline = prediction.best, prediction.near_best, _headline(prediction)
    iterations = {one.S: f"{one.iterations:,}" for one in prediction.candidates}
    grid = _grid(
        {(one.k, one.S): duration(one.seconds) + "*" * (one is best) for one in prediction.candidates}, iterations
    )
    bounds = {name: "any" if bound is None else f"{bound:.3g}" for name, bound in prediction.paper_bounds.items()}
    notes = [
        (
            "at the best",
            ", ".join(f"{part} {duration(getattr(best, part))}" for part in ("compute", "latency", "bandwidth")),
        ),
        ("within 5%", f"k = {least} to {most}" if least < most else f"only k = {least}"),
        ("k is limited by", prediction.k_limit),
        ("paper's bounds", "k <= {k} (eq. 25), k <= {k_flops} (26), kS <= {kS} (27), S <= {S} (28)".format(**bounds)),
    ]
    return paragraphs(headline, grid, facts([*notes, *prediction.basis.items()]))


def teams_text(prediction: "TeamPrediction") -> str:
    best, (least, most) = prediction.best, prediction.near_best
    cells = {
        (one.bucket, one.threads): f"{duration(one.seconds)} ({one.iterations:,})" + "*" * (one is best)
        for one in prediction.candidates
    }
    notes = [
        ("within 5%", f"{least} to {most} threads" if least < most else f"only {least} thread(s)"),
        ("layout", f"{prediction.layout}: {prediction.layout_reason}"),
        *(("left out", f"{count} threads and more: {why}") for count, why in prediction.left_out[:1]),
    ]
    grid = "Time (epochs):\n" + _grid(cells, names=("bucket", "threads"))
    return paragraphs(_headline(prediction), grid, facts([*notes, *prediction.basis.items()]))


def _grid(
    cells: dict[tuple[int, int], str], iterations: dict[int, str] | None = None, names: tuple[str, str] = ("k", "S")
) -> str:
    across, down = (sorted({pair[side] for pair in cells}) for side in (0, 1))
    rows = [(y, *(cells[x, y] for x in across), iterations[y] if iterations else "") for y in down]
    return table((names[1], *(f"{names[0]} = {x}" for x in across), "iterations" if iterations else ""), rows)


def team_sweep_text(sweep: "TeamSweep") -> str:
    cells = {
        (one.bucket, one.threads): f"{duration(one.predicted)} / {duration(one.measured)}" for one in sweep.candidates
    }
    return paragraphs(
        f"Predicted / measured time to the tolerance on {_ranks(sweep.ranks)}; medians over fresh seeds.",
        _grid(cells, names=("bucket", "threads")),
        f"The best (threads, bucket) was predicted at {sweep.predicted_best} and measured at {sweep.measured_best}.\n"
        f"Time lost: {sweep.regret:.1%} (at the paper's choice, {sweep.baseline}: {sweep.baseline_regret:.1%}). "
        f"Median error of the times: {sweep.time_error:.0%}.",
    )


def pair_sweep_text(sweep: "PairSweep") -> str:
    cells = {(one.k, one.S): f"{duration(one.predicted)} / {duration(one.measured)}" for one in sweep.candidates}
    return paragraphs(
        f"Predicted / measured time to the tolerance on {sweep.ranks} ranks; medians over fresh seeds.",
        _grid(cells),
        f"The best (k, S) was predicted at {sweep.predicted_best} and measured at {sweep.measured_best}.\n"
        f"Time lost: {sweep.regret:.1%} (at the paper's bounds, {sweep.baseline}: {sweep.baseline_regret:.1%}). "
        f"Median error of the times: {sweep.time_error:.0%}.\n"
        f"The pilot took {duration(sweep.pilot_seconds)}, and this grid {duration(sweep.grid_seconds)}.",
    )


def scaling_text(predictions: list["Prediction"], paying: "Prediction") -> str:
    rows = [
        (f"{one.ranks:,}", one.layout or "", one.best.setting, duration(one.best.seconds),
         f"{duration(one.best.low)} to {duration(one.best.high)}", f"{one.best.speedup:.2f}", one.dominant)
        for one in predictions
    ]  # fmt: skip
    verdict = f"More than {paying.ranks:,} ranks do not pay: they gain less than 10%."
    if paying is predictions[-1]:
        verdict = f"More ranks still pay at {paying.ranks:,}, the most that were asked for."
    return paragraphs(table(("ranks", "layout", "best", "time", "interval", "speed-up", "largest cost"), rows), verdict)


def sweep_text(sweep: "Sweep") -> str:
    marks = ((sweep.predicted_best, "predicted best"), (sweep.measured_best, "measured best"))
    rows = [
        (one.s, duration(one.predicted), duration(one.measured), f"{one.predicted / one.measured - 1:+.0%}",
         len(one.repeats), ", ".join(mark for s, mark in marks if s == one.s))
        for one in sweep.candidates
    ]  # fmt: skip
    return paragraphs(
        f"{sweep.iterations:,} iterations on {sweep.ranks} ranks; medians of interleaved repeats.",
        table(("s", "predicted", "measured", "error", "repeats", ""), rows, left=[5]),
        f"Time lost at the predicted s: {sweep.regret:.1%} "
        f"(always s = {sweep.baseline_s}: {sweep.baseline_regret:.1%}). "
        f"Median error of the times: {sweep.time_error:.0%}.",
    )


def replay_text(replay: "Replay", machine: str, basis: dict[str, str]) -> str:
    parts = ("compute", "waiting", "latency", "bandwidth")
    shares = [
        (part, duration(getattr(replay, part)), f"{getattr(replay, part) / (replay.seconds or 1):.0%}")
        for part in parts
    ]
    leading = ", ".join(f"rank {rank} ({duration(seconds)})" for rank, seconds in replay.critical_ranks)
    path = f"{duration(replay.critical_compute)} of compute and {duration(replay.critical_communication)} of messages"
    return paragraphs(
        f"Simulated on {_ranks(replay.ranks)} of {machine}: {duration(replay.seconds)} for the iterations.",
        table(("mean rank", "time", "share"), shares, left=[0]),
        facts([("critical path", path), ("computed on", leading or "no rank"), *basis.items()]),
    )
