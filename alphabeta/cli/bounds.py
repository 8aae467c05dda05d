"""`alphabeta bounds`"""

from argparse import Namespace

from alphabeta.api.formulas import bounds
from alphabeta.cli import common


def run(arguments: Namespace) -> None:
    common.show(arguments, bounds(arguments.method, latex=arguments.latex, gram=arguments.gram))
