"""The entry point: dispatch, and turning failures into one message and an exit status."""

import importlib
import io
import os
import sys
import time
import traceback
from contextlib import suppress

from alphabeta.cli.parser import build_parser
from alphabeta.errors import InputError, RankLostError

BAD_INPUT, CRASHED, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141
_TURN, _LONGEST_WAIT = 0.4, 4.0  # seconds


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
    except InputError as error:
        return _fail(BAD_INPUT, f"error: {error}", error)
    except MemoryError as error:
        return _fail(BAD_INPUT, f"error: out of memory. {error} Use more ranks, or a smaller -s or --block.", error)
    except KeyboardInterrupt as error:
        return _fail(INTERRUPTED, "interrupted", error)
    except RankLostError as error:
        return _fail(CRASHED, f"error: {error}", error)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except OSError as error:  # such as a full disk under standard output
        return _fail(BAD_INPUT, f"error: {error}", error)
    except Exception as error:
        return _fail(CRASHED, f"internal error; please report it:\n{traceback.format_exc()}", error)


def _fail(status: int, message: str, error: BaseException) -> int:
    """An error that all ranks share is printed by the first. Any other is printed by its rank, which ends the job."""
    from alphabeta.parallel.launch import announced_rank
    from alphabeta.parallel.world import SharedError, abort, joined

    alone, rank = joined() and not isinstance(error, SharedError), announced_rank()
    if alone:  # many may fail at once, and the first to speak ends the others before they do
        _wait(min(_TURN * rank**0.75, _LONGEST_WAIT))
    elif rank and not joined():  # no MPI_Finalize holds it back, and a launcher may kill the first rank when it leaves
        _wait(_LONGEST_WAIT)
    if alone or rank == 0:
        print(f"alphabeta: {message}", file=sys.stderr, flush=True)
    if alone:
        abort(status)
    return status


def _wait(seconds: float) -> None:
    with suppress(KeyboardInterrupt):
        time.sleep(seconds)
