from argparse import Namespace

from alphabeta.cli import common
from alphabeta.data.load import read_data
from alphabeta.data.model import read_model
from alphabeta.files import check_outputs, write_bytes
from alphabeta.parallel.world import World
from alphabeta.report.text import facts

_LABELS = {"baseline_accuracy": "always the commonest class", "baseline_mse": "mse of always the mean"}


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], common.input_paths(arguments))
    model = read_model(arguments.model)
    data = read_data(arguments.data, World(), model.classes is not None, model.index_base)
    predictions = model.predict(data)
    scores = model.score(data, predictions)
    if unseen := int(data.nonzeros["features"][len(model.coef) :].astype(bool).sum()):
        common.warn(f"{unseen:,} feature(s) beyond the model's {len(model.coef):,} count for nothing.")
    if model.classes is not None and (strange := sorted(set(data.labels) - set(model.classes))):
        known = " and ".join(f"{label:g}" for label in model.classes)
        common.warn(f"the model knows the classes {known}; labels such as {strange[0]:g} count as wrong.")
    if arguments.output:
        lines = (f"{value!r}".removesuffix(".0") + "\n" for value in predictions.tolist())
        write_bytes(arguments.output, "".join(lines).encode())
    shown = [
        ("samples", f"{len(predictions):,}"),
        *((_LABELS.get(key, key), f"{value:.6g}") for key, value in scores.items()),
    ]
    first = ", ".join(f"{value:.6g}" for value in predictions[:8]) + (
        ", ... (-o writes all)" if len(predictions) > 8 else ""
    )
    shown.append(("wrote", arguments.output) if arguments.output else ("predictions", first))
    common.emit(arguments, {"samples": len(predictions), **scores, "predictions": predictions}, lambda: facts(shown))
