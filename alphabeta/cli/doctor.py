from argparse import Namespace

from alphabeta.cli import common
from alphabeta.errors import require
from alphabeta.parallel.launch import announced_size
from alphabeta.parallel.survey import survey
from alphabeta.report.text import facts, paragraphs


def run(arguments: Namespace) -> int:
    require(announced_size() == 1, "doctor starts its own ranks. Run it without mpiexec or srun.")
    findings = survey()
    problems = [f"{one.name}: {one.problem}" for one in findings if one.problem]
    ok = not any(one.fatal for one in findings)
    text = paragraphs(facts((one.name, one.found) for one in findings), "\n".join(problems) or "Nothing is wrong.")
    common.emit(arguments, {"ok": ok, "findings": [one._asdict() for one in findings]}, lambda: text)
    return int(not ok)
