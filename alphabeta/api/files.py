"""A run's files: checking them before it starts, and writing them when it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from alphabeta.errors import InputError, require
from alphabeta.parallel.world import World
from alphabeta.storage.files import check_outputs, is_device, remove_drafts

if TYPE_CHECKING:
    from alphabeta.solvers.checkpoint import Checkpoint


@dataclass
class Files:
    model: Path | None = None
    trace: Path | None = None
    checkpoint: Path | None = None
    resume: bool = False
    every: float | None = None  # seconds between checkpoints
    inputs: list[Path | None] = field(default_factory=list)

    def __post_init__(self) -> None:
        require(self.checkpoint or not self.resume, "--resume needs --checkpoint FILE.")
        require(self.checkpoint or not self.every, "--checkpoint-every needs --checkpoint FILE.")

    def prepare(self, world: World, warn: Callable[[str], None]) -> "Checkpoint | None":
        """Collective. Returns the checkpoint to go on from. Only rank 0 writes, so only it needs to see the files."""
        from alphabeta.solvers.checkpoint import read_checkpoint

        path, earlier = self.checkpoint, None
        with world.together():
            if world.rank == 0:
                check_outputs([self.trace, self.model, path], self.inputs)
                if path and path.is_file() and path.stat().st_size:
                    earlier = read_checkpoint(path)
                    unfinished = f"{path} holds an unfinished run of {earlier.iterations:,} iterations."
                    require(
                        self.resume or earlier.finished, f"{unfinished} Add --resume, or delete it to start afresh."
                    )
                elif self.resume:
                    warn(f"there is no {path} yet, so the run starts afresh.")
                if path:
                    remove_drafts(path)
        return world.broadcast(earlier if self.resume else None)

    @property
    def fallback(self) -> Path:
        """Where a stopped run keeps its state if it was given no checkpoint: beside its other files."""
        beside = next((path for path in (self.model, self.trace) if path and not is_device(path)), Path("alphabeta"))
        return beside.with_name(f"{beside.name.split('.')[0][:100]}.checkpoint.npz")


def write_all(writers: dict[Path | None, Callable[[Path], None]], world: World) -> list[Path]:
    """Collective. One file's failure does not cost the others."""
    paths, failures = list(filter(None, writers)), []
    with world.together():
        for path in paths * (world.rank == 0):
            try:
                writers[path](path)
            except InputError as error:
                failures.append(error)
        if failures:
            raise failures[0]
    return paths
