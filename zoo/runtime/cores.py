"""How many cores to use, and threads to use them with."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache, partial

from threadpoolctl import ThreadpoolController

from .errors import whole_number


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
    caller fails or is interrupted, tasks that have not begun are dropped.
    """
    limit = partial(_controller(len(sys.modules)).limit, limits=1)
    with limit():
        pool = ThreadPoolExecutor(cores, initializer=limit)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)
