from argparse import Namespace

import numpy as np

from alphabeta.cli import common
from alphabeta.data.labels import listing, shown
from alphabeta.data.model import read_model
from alphabeta.data.read import read_data
from alphabeta.files import check_outputs, write_bytes
from alphabeta.parallel.world import World
from alphabeta.report.data import data_facts, inferred
from alphabeta.report.text import facts

_LABELS = {"baseline_accuracy": "always the commonest class", "baseline_mse": "mse of always the mean"}


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], common.input_paths(arguments))
    model = read_model(arguments.model)
    data = read_data(arguments.data, World(), model.reading(arguments.label, arguments.labels, arguments.header))
    predictions, scores, found = model.predict(data), {}, inferred(data, None)
    for doubt in data.origin.doubts:
        common.warn(doubt)
    if unseen := int(data.nonzeros["features"][len(model.coef) :].astype(bool).sum()):
        common.warn(f"{unseen:,} feature(s) beyond the model's {len(model.coef):,} count for nothing.")
    if data.origin.labelled:
        truth = model.truth(data)
        scores, known = model.score(truth, predictions), [] if model.classes is None else model.classes.tolist()
        if strange := known and sorted(set(map(shown, np.unique(truth).tolist())) - set(map(shown, known))):
            common.warn(f"the model knows the classes {listing(known)}; labels such as {strange[0]} count as wrong.")
    if not model.intercept and scores.get("mse", 0) > scores.get("baseline_mse", 0):
        common.warn("the model does worse than the mean, and has no intercept. solve --intercept fits one.")
    if arguments.output:
        write_bytes(arguments.output, "".join(f"{shown(value)}\n" for value in predictions.tolist()).encode())
    first = ", ".join(one if isinstance(one, str) else f"{one:.6g}" for one in predictions[:8].tolist())
    lines = [*data_facts(found), *((_LABELS.get(key, key), f"{value:.6g}") for key, value in scores.items())]
    more = ", ... (-o writes all)" * (len(predictions) > 8)
    lines.append(("wrote", arguments.output) if arguments.output else ("predictions", first + more))
    result = {"samples": len(predictions), **scores, "predictions": predictions, "data": found}
    common.emit(arguments, result, lambda: facts(lines))
