import shlex
from argparse import Namespace

import msgspec

from alphabeta.cli import common
from alphabeta.job import Job, plan
from alphabeta.methods import METHODS
from alphabeta.options import flag_of, parse_shape
from alphabeta.parallel.topology import allowed_cpus
from alphabeta.predict.choose import choose
from alphabeta.predict.search import Prediction, last_paying
from alphabeta.report.data import data_facts, inferred
from alphabeta.report.predictions import answer_text, scaling_text
from alphabeta.report.text import facts, paragraphs


def run(arguments: Namespace) -> None:
    job, machine, instance = common.job_of(arguments), common.machine_of(arguments), None
    if arguments.shape:
        shape, sizes = parse_shape(arguments.shape), None
        if job.groups:
            from alphabeta.data.load import group_sizes, read_groups

            sizes = group_sizes(read_groups(job.groups, shape.features))
        plans = [plan(job, shape, ranks, sizes) for ranks in arguments.ranks]
    else:
        from alphabeta.parallel.world import World

        instance = common.instance_of(arguments, job, World())
        plans = [instance.plan(job, ranks) for ranks in arguments.ranks]
    predictions = [choose(one, machine, instance, common.wanted_of(arguments)) for one in plans]
    chosen = last_paying(predictions)
    labelling = [
        f"--{name}={value}"
        for name in ("label", "labels", "positive")
        if (value := getattr(arguments, name)) is not None
    ]
    command = common.printable(solve_command(arguments.data or "DATA", labelling, job, chosen, machine.engine))
    result, scaling = msgspec.structs.asdict(chosen) | {"command": command}, ""
    if len(predictions) > 1:
        result |= {"scaling": predictions, "paying_ranks": chosen.ranks}
        scaling = scaling_text(predictions, chosen)
    read = facts(data_facts(inferred(instance.data, instance.classes))) if instance else ""
    common.emit(arguments, result, lambda: paragraphs(read, scaling, answer_text(chosen), command))


def solve_command(data: str, labelling: list[str], job: Job, prediction: Prediction, engine: str) -> str:
    job, usual = (
        prediction.applied_to(job),
        Job(method="", problem=METHODS[job.method].problems[0], s=int("s" not in METHODS[job.method].knobs)),
    )
    words = ["alphabeta", "solve", f"./{data}" if data.startswith("-") else data, *labelling]
    for name in Job.__struct_fields__:
        value = getattr(job, name)
        if value != getattr(usual, name):
            flag = flag_of(name)
            words += (
                [flag]
                if isinstance(value, bool)
                else [f"{flag}={value}"]
                if str(value)[0] == "-"
                else [flag, str(value)]
            )
    ranks = ["-n", str(prediction.ranks)]
    if engine == "spark":
        return shlex.join([*words, "--engine", "spark", *ranks])
    return shlex.join([*words, *ranks] if prediction.ranks <= len(allowed_cpus()) else ["mpiexec", *ranks, *words])
