"""Threads that run compiled code side by side, and the barrier at which they meet inside it."""

import functools
import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from alphabeta.errors import InputError
from alphabeta.kernels.arrays import Ints, aligned_zeros
from alphabeta.kernels.jit import inlined
from alphabeta.kernels.native import atomic_add, atomic_load, give_way
from alphabeta.spec.options import named

T = TypeVar("T")

_ARRIVALS, _BROKEN = range(2)
_SPINS = 2000  # about a microsecond; after that a waiting thread may be keeping a late one from its core


class Barrier(NamedTuple):
    threads: int
    state: Ints


def new_barrier(threads: int) -> Barrier:
    return Barrier(threads, aligned_zeros(2).view(np.int64))


@inlined
def meet(barrier: Barrier) -> None:
    if barrier.threads > 1:
        earlier = atomic_add(barrier.state, _ARRIVALS, 1)  # at all meetings so far: the count is never reset
        everyone = (earlier // barrier.threads + 1) * barrier.threads
        spins = 0
        while atomic_load(barrier.state, _ARRIVALS) < everyone:
            spins += 1
            if spins > _SPINS:
                if atomic_load(barrier.state, _BROKEN):
                    raise RuntimeError("another thread failed")
                give_way()


def side_by_side(task: Callable[[int], T], barrier: Barrier) -> list[T]:
    """task(thread) for every thread. The caller is thread 0, the only one that may call MPI.

    A pool will not do: it does not promise that all its tasks run at once, and a barrier needs that.
    """
    results: list[Any] = [None] * barrier.threads
    failures: list[BaseException] = []

    def fail(error: BaseException) -> None:
        failures.append(error)
        barrier.state[_BROKEN] = 1

    def guarded(thread: int) -> None:
        try:
            results[thread] = task(thread)
        except BaseException as error:
            fail(error)

    started = []
    try:
        for thread in range(1, barrier.threads):
            helper = threading.Thread(target=guarded, args=(thread,), daemon=True)
            helper.start()
            started.append(helper)
    except RuntimeError:
        fail(InputError(f"the system refused more than {len(started) + 1} threads. Lower {named('threads')}."))
    else:
        guarded(0)
    for helper in started:
        helper.join()
    if failures:
        raise failures[0]
    return results


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS's own threads would compete with the ranks and with ours."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@functools.lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """Finding them takes longer than a small solve, so it is done again only when the number of modules changes."""
    return ThreadpoolController()
