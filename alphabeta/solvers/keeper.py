"""Keeping a run safe: checkpoints as it goes, and an orderly stop at Ctrl-C or SIGTERM."""

import secrets
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from alphabeta.parallel.world import SharedError
from alphabeta.solvers.checkpoint import write_checkpoint
from alphabeta.solvers.run import Run

_SOONEST, _LATEST = 0.25, 600.0  # seconds between checkpoints
_SHARE_LOST, _SHARE_SPENT = 0.05, 0.02  # of the run's time: by a kill, and on checkpoints
_REPEAT = 1.0  # seconds within which a second Ctrl-C is taken for a launcher's echo of the first
_DUE, _INTERRUPTED, _TERMINATED = 1, 1 << 1, 1 << 32  # summed over the ranks


class Keeper:
    def __init__(self, fingerprint: str, path: Path | None, fallback: Path | None, every: float | None = None) -> None:
        """Without a path it writes nothing, unless the run is stopped and there is a fallback."""
        self.fingerprint, self.path, self.fallback, self.every = fingerprint, path, fallback, every
        self.began = time.monotonic()
        self.failure: SharedError | None = None
        self.due, self.received, self.received_at, self.stopped_by = self.began + (every or _SOONEST), 0, 0.0, 0

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        previous = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        if self.received and number == signal.SIGINT and time.monotonic() > self.received_at + _REPEAT:
            raise KeyboardInterrupt
        if not self.received:
            self.received, self.received_at = number, time.monotonic()

    def stops(self, run: Run) -> bool:
        """Collective, between stretches. A signal to any one rank stops them all."""
        own = _DUE * bool(self.path and run.world.rank == 0 and time.monotonic() >= self.due)
        own += {0: 0, signal.SIGINT: _INTERRUPTED, signal.SIGTERM: _TERMINATED}[self.received]
        news = run.world.total(own)
        if news >= _INTERRUPTED:
            self.stopped_by = signal.SIGTERM if news >= _TERMINATED else signal.SIGINT
            self.path = self.path or run.world.broadcast(self.fallback and _unused(self.fallback))
        if news:
            self.save(run, finished=False)
        return bool(self.stopped_by or self.failure)

    def save(self, run: Run, finished: bool) -> None:
        """Collective."""
        if self.path:
            began = time.monotonic()
            try:
                write_checkpoint(self.path, run, self.fingerprint, finished)
            except SharedError as error:  # ends the run, but only once its model is saved
                self.failure = error
            now = time.monotonic()
            usual = max(_SOONEST, min(_SHARE_LOST * (now - self.began), _LATEST), (now - began) / _SHARE_SPENT)
            self.due = now + (self.every or usual)


def _unused(path: Path) -> Path:
    return path.with_name(f"{path.stem}-{secrets.token_hex(3)}{path.suffix}") if path.exists() else path
