"""The entry point: dispatch, and turning failures into one message and an exit status."""

import importlib
import io
import os
import socket
import sys
import time
import traceback
from contextlib import suppress

from alphabeta.cli.parser import build_parser
from alphabeta.errors import InputError, NodeError, RankLostError

BAD_INPUT, CRASHED, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141
_TURN, _LONGEST_WAIT = 0.4, 4.0  # seconds
_ON_RANKS = ("solve", "sweep", "calibrate")


def main(argv: list[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # α in a terminal that knows only ASCII
    try:
        arguments = build_parser().parse_args(argv)
        arguments.argv = argv
        status = importlib.import_module(f"alphabeta.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
        return status or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (Exception, KeyboardInterrupt) as error:
        return _fail(*_explained(error), error, starts_mpi=bool(argv) and argv[0] in _ON_RANKS)


def _explained(error: BaseException) -> tuple[int, str]:
    match error:
        case InputError() | OSError():  # the second, such as a full disk under standard output
            return BAD_INPUT, f"error: {error}"
        case MemoryError():
            return BAD_INPUT, f"error: out of memory. {error} Use more ranks, or a smaller -s or --block."
        case KeyboardInterrupt():
            return INTERRUPTED, "interrupted"
        case RankLostError():
            return CRASHED, f"error: {error}"
    return CRASHED, f"internal error; please report it:\n{traceback.format_exc()}"


def _fail(status: int, message: str, error: BaseException, starts_mpi: bool) -> int:
    """An error that all ranks share is printed by the first. Any other is printed by its rank, which ends the job."""
    from alphabeta.parallel.launch import announced_rank, announced_size, first_on_node
    from alphabeta.parallel.world import SharedError, abort, joined

    rank = announced_rank()
    if joined():
        speaks = alone = not isinstance(error, SharedError)
        if alone:  # many may fail at once, and the first to speak ends the others before they do
            _wait(min(_TURN * rank**0.75, _LONGEST_WAIT))
    else:
        of_node = isinstance(error, NodeError) or not isinstance(error, InputError)
        alone = of_node and starts_mpi and announced_size() != 1
        speaks = alone and first_on_node()
        if rank:  # no MPI_Finalize holds it back, and a launcher may kill the rank that speaks when another leaves
            _wait(_LONGEST_WAIT * (2 if alone and not speaks else 1))
        if rank and speaks:
            message = f"on {socket.gethostname()}: {message}"
    if speaks or rank == 0:
        print(f"alphabeta: {message}", file=sys.stderr, flush=True)
    if alone:
        abort(status)
    return status


def _wait(seconds: float) -> None:
    with suppress(KeyboardInterrupt):
        time.sleep(seconds)
