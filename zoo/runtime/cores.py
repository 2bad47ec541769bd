"""How many cores to use, and threads to use them with."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .errors import whole_number

Task = TypeVar("Task")
Part = TypeVar("Part")
_CHUNK_ROWS = 8192
_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def checked_cores(asked: int | None) -> int:
    """Return the cores to use: by default all that this process may, within any quota."""
    if asked is not None:
        return whole_number("cores", asked, 1, 10_000)
    from loky import cpu_count

    return cpu_count()


@lru_cache(maxsize=1)
def _controller(n_modules: int) -> ThreadpoolController:
    """Finding the loaded libraries takes 10 ms, so it is done again only after an import."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Multiply matrices on one core from now on, until the returned context ends."""
    return _controller(len(sys.modules)).limit(limits=1)


@contextmanager
def thread_pool(cores: int) -> Iterator[ThreadPoolExecutor]:
    """Yield a pool whose threads each multiply matrices on one core, as the caller then does.

    MKL and OpenMP are limited thread by thread, so every worker sets the limit again. If the
    caller fails or is interrupted, tasks that have not begun are dropped. Inside this context,
    `in_threads` uses the pool.
    """
    limit = partial(_controller(len(sys.modules)).limit, limits=1)
    with limit():
        pool = ThreadPoolExecutor(cores, initializer=limit)
        outer = _POOL.set(pool if cores > 1 else None)
        try:
            yield pool
        finally:
            _POOL.reset(outer)
            pool.shutdown(cancel_futures=True)


def in_threads(work: Callable[[Task], Part], tasks: Sequence[Task]) -> Iterator[Part]:
    """Yield the results of `work` in the tasks' order, from the enclosing `thread_pool`, if any.

    A task that calls this again does its own tasks in turn. Results are the same to the bit on any
    number of cores, so long as the tasks do not depend on that number.
    """
    pool, handling = _POOL.get(), np.geterr()
    if pool is None or len(tasks) < 2:
        return map(work, tasks)

    def as_the_caller_would(task: Task) -> Part:
        with np.errstate(**handling):
            return work(task)

    return pool.map(as_the_caller_would, tasks)


def by_rows(work: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """Apply a function that treats each row of some arrays alone, such as a batch of inverses."""
    spans = chunks(len(arrays[0]), _CHUNK_ROWS)
    return np.concatenate([*in_threads(lambda at: work(*(rows[at] for rows in arrays)), spans)])


def chunks(n_rows: int, most: int) -> list[slice]:
    """Cut rows into one slice, or an even number of nearly equal ones, of at most `most` rows."""
    count = -(-n_rows // max(1, most))
    count = min(count + count % 2 * (count > 1), n_rows)
    return [slice(n_rows * k // count, n_rows * (k + 1) // count) for k in range(count)]
