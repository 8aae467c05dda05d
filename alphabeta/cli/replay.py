from argparse import Namespace

from alphabeta.api.replaying import replay
from alphabeta.cli import common


def run(arguments: Namespace) -> None:
    common.show(arguments, replay(arguments.trace, machine=common.machine_of(arguments), ranks=arguments.ranks))
