from argparse import Namespace

from alphabeta.api.applying import applied
from alphabeta.cli import common
from alphabeta.data.labels import shown
from alphabeta.data.model import read_model
from alphabeta.data.read import read_data
from alphabeta.parallel.world import World
from alphabeta.report.data import data_facts, inferred
from alphabeta.report.text import facts
from alphabeta.storage.files import check_outputs, write_bytes

_LABELS = {"baseline_accuracy": "always the commonest class", "baseline_mse": "mse of always the mean"}


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], common.input_paths(arguments))
    model = read_model(arguments.model)
    data = read_data(arguments.data, World(), model.reading(common.reading_of(arguments)))
    (predictions, scores), found = applied(model, data, common.warn), inferred(data, None)
    if arguments.output:
        write_bytes(arguments.output, "".join(f"{shown(value)}\n" for value in predictions.tolist()).encode())
    first = ", ".join(one if isinstance(one, str) else f"{one:.6g}" for one in predictions[:8].tolist())
    lines = [*data_facts(found), *((_LABELS.get(key, key), f"{value:.6g}") for key, value in scores.items())]
    more = ", ... (-o writes all)" * (len(predictions) > 8)
    lines.append(("wrote", arguments.output) if arguments.output else ("predictions", first + more))
    result = {"samples": len(predictions), **scores, "predictions": predictions, "data": found}
    common.emit(arguments, result, lambda: facts(lines))
