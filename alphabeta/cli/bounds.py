from argparse import Namespace

from alphabeta.cli import common
from alphabeta.report.theory import bounds_text
from alphabeta.theory.bounds import bounds


def run(arguments: Namespace) -> None:
    result = bounds(arguments.method, arguments.latex)
    common.emit(arguments, result, lambda: bounds_text(result))
