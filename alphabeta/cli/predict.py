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
from alphabeta.report.predictions import answer_text, scaling_text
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
    predictions = [choose(one, machine, instance, common.wanted_of(arguments)) for one in plans]
    chosen = last_paying(predictions)
    command = solve_command(common.printable(arguments.data or "DATA"), job, chosen, machine.engine)
    result, scaling = msgspec.structs.asdict(chosen) | {"command": command}, ""
    if len(predictions) > 1:
        result |= {"scaling": predictions, "paying_ranks": chosen.ranks}
        scaling = scaling_text(predictions, chosen)
    common.emit(arguments, result, lambda: paragraphs(scaling, answer_text(chosen), command))


def solve_command(data: str, job: Job, prediction: Prediction, engine: str) -> str:
    job, usual = (
        prediction.applied_to(job),
        Job(method="", problem=METHODS[job.method].problems[0], s=int("s" not in METHODS[job.method].knobs)),
    )
    words = ["alphabeta", "solve", f"./{data}" if data.startswith("-") else data]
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
