"""How code is compiled, and where the compiled code is kept."""

import fcntl
import functools
import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime nothing can allocate, and passing an array costs no atomic reference count.
OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
REORDER = {"reassoc", "contract", "nsz"}


# numba holds this lock while it compiles, and while it loads from the cache.
_COMPILING = event.TimingListener()
event.register("numba:compiler_lock", _COMPILING)
# Before that, a function's first call finds its arguments' types, which takes longer than a small run.
_TYPING = "alphabeta:typing"
event.register(_TYPING, _COMPILING)


def clock() -> float:
    """Seconds. It stands still while code is compiled."""
    return time.perf_counter() - compiling_seconds()


def compiling_seconds() -> float:
    """Of this process so far, with loading from the cache."""
    return _COMPILING.duration if _COMPILING.done else 0.0


def compiled_sources(package: Path) -> list[Path]:
    """Every file, at any depth, that holds compiled code or the types and constants that it is made from."""
    return [path for path in sorted(package.rglob("*.py")) if _is_compiled(path, package)]


def _is_compiled(path: Path, package: Path) -> bool:
    folder = path.relative_to(package).parts[0]
    if folder == "kernels":
        return True
    text = path.read_bytes()
    if b"alphabeta.kernels.jit" in text:
        return True
    # A solver hands its NamedTuples to the round, which is compiled with their fields' order and their methods.
    return folder == "solvers" and b"(NamedTuple)" in text and b"alphabeta.kernels" in text


def sources_digest(package: Path) -> str:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in compiled_sources(package):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _cache_key() -> str:
    """numba misses a change to a callee in another file, so the cache is keyed on all compiled sources.

    Within one key, numba keeps the code for each processor apart.
    """
    return sources_digest(Path(__file__).parents[1])


def cache_root() -> Path:
    root = os.environ.get("ALPHABETA_CACHE") or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "alphabeta")
    return Path(os.path.expanduser(root))  # noqa: PTH111 - Path's own raises where there is no home


@functools.cache
def cache_folder() -> Path:
    with suppress(OSError):
        folder = cache_root() / _cache_key()
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
        for path in folder.glob("*/*"):  # numba reads no cache that it cannot write, so it gets a copy
            Path(_scratch().name, path.parent.name).mkdir(exist_ok=True)
            shutil.copyfile(path, Path(_scratch().name, path.parent.name, path.name))
    return Path(_scratch().name)


@functools.cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="alphabeta-")


class _SharedCache(FunctionCache):
    """Lets one process compile a function while the others wait, and then load its result."""

    def __init__(self, function: Callable[..., Any]) -> None:
        previous = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(cache_folder())
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = previous
        name = f"{function.__module__}.{function.__name__}"
        # numba would go by the source's path and date, and so compile again for every copy of the same code.
        folder = cache_folder() / sys.implementation.cache_tag
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
        self._cache_file = IndexDataCacheFile(str(folder), name, _cache_key())
        self._lock_path = cache_folder() / f"{name}.lock"
        self._lock: IO[str] | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._load(signature, context)
        if found is None:
            self._acquire()
            found = self._load(signature, context)
        if found is not None:
            self._release()
        elif self._lock_path.stem.endswith("run_rounds"):  # the only one slow enough to look like a hang
            print("Compiling this kind of round; later runs reuse it.", file=sys.stderr, flush=True)
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a file that a full disk or a crash cut short; it is compiled anew
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full cache disk costs a recompilation, not the run
            super().save_overload(signature, compiled)
        self._release()

    def _acquire(self) -> None:
        self._release()
        with suppress(OSError):  # some cluster file systems have no locks
            self._lock = self._lock_path.open("w")
            fcntl.flock(self._lock, fcntl.LOCK_EX)

    def _release(self) -> None:
        if self._lock:
            self._lock.close()
            self._lock = None


def compiled(function: Function) -> Function:
    dispatcher = numba.njit(function, **OPTIONS)
    dispatcher._cache = _SharedCache(function)
    dispatcher.typeof_pyval = _off_the_clock(dispatcher.typeof_pyval)
    dispatcher._compile_for_args = _off_the_clock(dispatcher._compile_for_args)
    return dispatcher


def _off_the_clock(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        with event.trigger_event(_TYPING):
            return function(*arguments, **keywords)

    return call


def inlined(function: Function, **options: Any) -> Function:
    """For the pieces of a round: passing their tuples of arrays would cost more than their work."""
    return numba.njit(function, **OPTIONS, forceinline=True, no_cpython_wrapper=True, **options)


def fused(function: Function) -> Function:
    """A product and a sum may become one instruction, and nothing is reordered."""
    return inlined(function, fastmath={"contract"})


def vectorised(function: Function) -> Function:
    return inlined(function, fastmath=REORDER)


def view(function: Function) -> Function:
    """For a function that returns a slice, which numba allows without its runtime only once pasted in."""
    return numba.njit(function, inline="always")


def method(stub: Function) -> Function:
    """In compiled code, stub(self, ...) calls the method of that name of the NamedTuple `self`.

    Unlike passing a function as an argument, this caches on disk.
    """

    @functools.wraps(stub)
    def implementation(self: Any, *_: Any) -> Any:
        return getattr(self.instance_class, stub.__name__)

    overload(stub, jit_options={**OPTIONS, "forceinline": True}, strict=False)(implementation)
    return stub
