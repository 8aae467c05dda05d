"""`alphabeta replay`"""

from argparse import Namespace

from alphabeta.api.replaying import replay
from alphabeta.cli import common


def run(arguments: Namespace) -> None:
    machine = common.machine_of(arguments)
    common.show(arguments, replay(arguments.trace, machine=machine, ranks=arguments.ranks))
