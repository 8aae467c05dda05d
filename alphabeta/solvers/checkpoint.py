"""A run's state in a file: written between rounds, before any stopping test that is due there."""

from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from alphabeta.errors import InputError, require
from alphabeta.solvers.run import Run
from alphabeta.spec.options import flag_of
from alphabeta.spec.plan import Plan
from alphabeta.storage.npz import reading_store, write_store
from alphabeta.version import __version__

FORMAT = 1
# These do not change what the state means. The groups are part of the data's fingerprint.
_FREE = {"s", "k", "iterations", "tol", "check_every", "storage", "layout", "groups"}


class Checkpoint(NamedTuple):
    plan: Plan
    fingerprint: str
    iterations: int
    finished: bool
    state: dict[str, Any]


def write_checkpoint(path: Path, run: Run, fingerprint: str, finished: bool) -> None:
    """Collective."""
    state = {f"state.{name}": value for name, value in run.saved().items()}
    about = {"alphabeta": __version__, "plan": msgspec.json.encode(run.plan).decode(), "fingerprint": fingerprint}
    with run.world.together():
        if run.world.rank == 0:
            write_store(
                path, "checkpoint", FORMAT, about | {"iterations": run.iterations, "finished": finished} | state
            )


def read_checkpoint(path: Path) -> Checkpoint:
    with reading_store(path, "checkpoint", FORMAT, "Name another file") as stored:
        state = {name.removeprefix("state."): value for name, value in stored.items() if name.startswith("state.")}
        plan = msgspec.json.decode(str(stored["plan"]), type=Plan)
        return Checkpoint(plan, str(stored["fingerprint"]), int(stored["iterations"]), bool(stored["finished"]), state)


def settled(checkpoint: Checkpoint | None) -> dict[str, int]:
    """The knobs that a run must keep to go on from it."""
    return {knob: value for knob, value in checkpoint.plan.knobs.items() if knob not in _FREE} if checkpoint else {}


def check_fits(path: Path, checkpoint: Checkpoint, plan: Plan, fingerprint: str) -> None:
    old, fresh = checkpoint.plan, "or name another --checkpoint to start afresh"
    for name in (name for name in plan.job.__struct_fields__ if name not in _FREE):
        then, now = getattr(old.job, name), getattr(plan.job, name)
        given = (
            {True: "on", False: "off"}[then != (flag_of(name).startswith("--no-"))] if isinstance(then, bool) else then
        )
        made = f"without {flag_of(name)}" if then is None or given == "off" else f"with {flag_of(name)} {given}"
        require(then == now, f"{path} was made {made.removesuffix(' on')}. Do the same, {fresh}.")
    require(checkpoint.fingerprint == fingerprint, f"{path} was made from other data or labels. Use the same, {fresh}.")
    require(old.draws == plan.draws, f"{path} was made with --layout {old.layout}. Do the same, {fresh}.")
    fixed = f"{plan.job.method}'s iterates depend on the ranks and their shares"
    require(
        not plan.epochs or old.ranks == plan.ranks, f"{path} was made on {old.ranks} rank(s), and {fixed}. Use as many."
    )
    require(not plan.epochs or old.dense == plan.dense, f"{path} was made with another --storage, and {fixed}.")


def resume(path: Path, checkpoint: Checkpoint, run: Run) -> None:
    """Collective."""
    run.iterations = run.first_iteration = checkpoint.iterations
    with run.world.together():
        try:
            run.restore(checkpoint.state)
        except (KeyError, ValueError, TypeError, IndexError):
            raise InputError(f"{path} is damaged: its state does not fit its job. Name another file.") from None
