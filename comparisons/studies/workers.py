"""Running tasks in this process, on the local cores, or on a Dask scheduler."""

import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from functools import partial
from itertools import islice
from multiprocessing import Pipe
from typing import Any

from ...zoo.runtime.errors import InputError, warn

# Each task's position and its value, as they end; None if the task kept killing its worker.
Results = Generator[tuple[int, Any], None, None]
Task = Callable[[], Any]

_MOST_DEATHS = 3
_CONNECT_SECONDS = 20
_SUBMITTED = 2000
_THREAD_LIMITS = "OMP_NUM_THREADS OPENBLAS_NUM_THREADS MKL_NUM_THREADS VECLIB_MAXIMUM_THREADS"
_ONE_THREAD = dict.fromkeys(_THREAD_LIMITS.split(), "1")


def results_of(tasks: Sequence[Task], cores: int, scheduler: str | None) -> Results:
    if tasks and scheduler is not None:
        return _on_scheduler(tasks, scheduler)
    if tasks and cores > 1:
        return _on_cores(tasks, min(cores, len(tasks)))
    return ((position, task()) for position, task in enumerate(tasks))


def _as_they_end(
    submit: Callable[[Task], Future], tasks: Sequence[Task], at_once: int, death: type[Exception]
) -> Results:
    """A worker's `death` also fails tasks that did not cause it, so each is retried alone."""
    waiting = iter(range(len(tasks)))
    for _ in range(_MOST_DEATHS):
        running, suspects = dict[Future, int](), []
        while True:
            running |= {submit(tasks[k]): k for k in islice(waiting, at_once - len(running))}
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if isinstance(future.exception(), death):
                    suspects.append(running.pop(future))
                else:
                    yield running.pop(future), future.result()
        waiting, at_once = iter(suspects), 1
    yield from ((position, None) for position in waiting)


def _on_cores(tasks: Sequence[Task], cores: int) -> Results:
    from loky import BrokenProcessPool, ProcessPoolExecutor

    watched, held_open = Pipe(duplex=False)
    start = partial(ProcessPoolExecutor, initializer=_end_with, initargs=[watched], env=_ONE_THREAD)
    pools = [start(cores)]

    def submit(task: Task) -> Future:
        with suppress(BrokenProcessPool):
            return pools[-1].submit(task)
        pools.append(start(cores))
        return pools[-1].submit(task)

    with watched, held_open:
        try:
            yield from _as_they_end(submit, tasks, cores, BrokenProcessPool)
        finally:
            pools[-1].shutdown(kill_workers=True)


def _end_with(watched: Any) -> None:
    """End this worker when the run closes its end of a pipe, as it does even when it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            watched.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_scheduler(tasks: Sequence[Task], address: str) -> Results:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("A scheduler needs the dask extra: pip install 'itemzoo[dask]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot reach the Dask scheduler at {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address!r} has no workers yet; the study waits for them.")
        submit = client.get_executor(pure=False).submit
        try:
            yield from _as_they_end(submit, tasks, _SUBMITTED, KilledWorker)
        except (CancelledError, OSError) as error:
            raise InputError(
                f"The scheduler at {address!r} was lost ({error}). Run it again to resume."
            ) from None
        except ImportError as error:
            raise InputError(f"The Dask workers lack what the study needs: {error}.") from None
