import shlex
from argparse import Namespace

import msgspec

from alphabeta.cli import common
from alphabeta.job import Job, parse_shape, plan
from alphabeta.methods import METHODS
from alphabeta.parallel.launch import usable_cores
from alphabeta.predict.search import Prediction, last_paying, predict
from alphabeta.report.predictions import prediction_text, scaling_text
from alphabeta.report.text import paragraphs


def run(arguments: Namespace) -> None:
    job, machine, instance = common.job_of(arguments), common.machine_of(arguments), None
    if arguments.shape:
        shape, sizes = parse_shape(arguments.shape), None
        if job.groups:
            from alphabeta.data.load import group_sizes, read_groups

            sizes = group_sizes(read_groups(job.groups, shape.features))
        plans = [plan(job, shape, ranks, sizes) for ranks in arguments.ranks]
    else:
        from alphabeta.data.load import load
        from alphabeta.parallel.world import World

        instance = load(arguments.data, job, World())
        plans = [instance.plan(job, ranks) for ranks in arguments.ranks]
    predictions = [predict(one, machine, instance, arguments.candidates) for one in plans]
    chosen = last_paying(predictions)
    command = solve_command(common.printable(arguments.data or "DATA"), job, chosen)
    result, scaling = msgspec.structs.asdict(chosen) | {"command": command}, ""
    if len(predictions) > 1:
        result |= {"scaling": predictions, "paying_ranks": chosen.ranks}
        scaling = scaling_text(predictions, chosen)
    common.emit(arguments, result, lambda: paragraphs(scaling, prediction_text(chosen), command))


def solve_command(data: str, job: Job, prediction: Prediction) -> str:
    job, usual = prediction.applied_to(job), Job(method="", problem=METHODS[job.method].problems[0], s=0)
    words = ["alphabeta", "solve", f"./{data}" if data.startswith("-") else data]
    for name in Job.__struct_fields__:
        value = getattr(job, name)
        if value != getattr(usual, name):
            flag = {"s": "-s", "iterations": "--iters"}.get(name, f"--{name.replace('_', '-')}")
            words += [flag] if value is True else [f"{flag}={value}"] if str(value)[0] == "-" else [flag, str(value)]
    ranks = ["-n", str(prediction.ranks)]
    return shlex.join([*words, *ranks] if prediction.ranks <= usable_cores() else ["mpiexec", *ranks, *words])
