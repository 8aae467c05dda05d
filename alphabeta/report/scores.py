"""A run beside its prediction, and a machine's correction, as text."""

from typing import TYPE_CHECKING, Any

from alphabeta.report.text import duration, factor, paragraphs, size, table

if TYPE_CHECKING:
    from alphabeta.prediction.score import Score

_LABELS = {"set_up": "set-up", "tests": "stopping tests"}
_UNKNOWN = "-"


def score_text(score: "Score", unit: str, advice: str) -> str:
    """`unit` is what the method's users call its iterations."""
    labels = _LABELS | {"iterations": unit}
    seconds = dict(score.parts)
    counts = seconds.pop("iterations")
    rows = [(unit, *(_UNKNOWN if count is None else f"{count:,}" for count in counts.values()))]
    for name, part in seconds.items():
        if any(part.values()):
            times = (_UNKNOWN if time is None else duration(time) for time in part.values())
            rows.append((labels.get(name, name), *times))
    rows.append(("total", duration(score.predicted_seconds), duration(score.measured_seconds)))
    lines = [f"The times are predicted for the {unit} that ran."]
    if score.planned_seconds is not None:
        lines[0] += f" For those that the pilot expected, the total was {duration(score.planned_seconds)}."
    if score.off:
        errors = [_error_text(labels.get(name, name), score.parts[name]) for name in score.off]
        lines.append(f"Off: {'; '.join(errors)}.")
    else:
        lines.append("No part was far from its prediction.")
    header = (f"on {score.machine}", "predicted", "measured")
    return paragraphs(table(header, rows, left=[0]), "\n".join(filter(None, [*lines, advice])))


def _error_text(label: str, part: dict[str, Any]) -> str:
    if not part["predicted"]:
        return f"{label}, where none was predicted"
    return f"{label}, at {factor(part['measured'] / part['predicted'])} times the prediction"


def correction_text(correction: dict[str, Any]) -> str:
    sections = ["The compute is as it was."]
    if correction["compute_factor"]:
        sections = [f"Compute now takes {factor(correction['compute_factor'])} times as long."]
    rows = [
        (f"{one['ranks']:,} ranks, {size(one['bytes'])}", duration(one["before"]), duration(one["after"]))
        for one in correction["allreduce"]
    ]
    sections.append(table(("allreduce", "before", "after"), rows, left=[0]) if rows else "The network is as it was.")
    keys = ("measured", "before", "after")
    fits = [(one["trace"], *(duration(one[key]) for key in keys)) for one in correction["traces"]]
    sections.append(table(("rounds of", "measured", "predicted before", "fitted"), fits, left=[0]))
    return paragraphs(*sections)
