"""Running tasks in this process, on the local cores, or on a Dask scheduler."""

import os
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from contextlib import suppress
from itertools import islice
from multiprocessing import Pipe
from typing import Any

from ...zoo.runtime.errors import InputError, warn

# Each task's position and its value, as they end; None if the task kept killing its worker.
Results = Generator[tuple[int, Any], None, None]
Tasks = Sequence[tuple[Any, ...]]

_MOST_DEATHS = 3
_CONNECT_SECONDS = 20
_SUBMITTED = 2000
_THREAD_LIMITS = "OMP_NUM_THREADS OPENBLAS_NUM_THREADS MKL_NUM_THREADS VECLIB_MAXIMUM_THREADS"
_ONE_THREAD = dict.fromkeys(_THREAD_LIMITS.split(), "1")


def here(work: Callable[..., Any], tasks: Tasks) -> Results:
    for position, task in enumerate(tasks):
        yield position, work(*task)


def on_cores(work: Callable[..., Any], tasks: Tasks, cores: int) -> Results:
    """A pool for each core, so that a worker's death is laid to its own task alone."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    watched, held_open = Pipe(duplex=False)

    def start() -> Any:
        return ProcessPoolExecutor(1, initializer=_end_with, initargs=[watched], env=_ONE_THREAD)

    waiting = deque(range(len(tasks)))
    running: dict[Any, tuple[int, Any]] = {}
    deaths: Counter[int] = Counter()
    idle = [start() for _ in range(min(cores, len(tasks)))]
    try:
        while waiting or running:
            while waiting and idle:
                position, pool = waiting.popleft(), idle.pop()
                try:
                    running[pool.submit(work, *tasks[position])] = position, pool
                except BrokenProcessPool:  # it died between two tasks
                    waiting.appendleft(position)
                    idle.append(start())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                position, pool = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                idle.append(start() if died else pool)
                deaths[position] += died
                if died and deaths[position] < _MOST_DEATHS:
                    waiting.appendleft(position)
                else:
                    yield position, None if died else future.result()
    finally:
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
        for pool in idle:
            pool.shutdown(kill_workers=True)
        watched.close()
        held_open.close()


def _end_with(watched: Any) -> None:
    """End this worker when the run closes its end of a pipe, as it does even when it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            watched.recv()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_scheduler(work: Callable[..., Any], tasks: Tasks, address: str) -> Results:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("A scheduler needs the dask extra: pip install 'itemzoo[dask]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot reach the Dask scheduler at {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address!r} has no workers yet; the study waits for them.")

        def results(positions: Iterable[int], at_once: int) -> Results:
            waiting, running, ended = iter(positions), {}, as_completed(loop=client.loop)

            def submit(count: int) -> None:
                for position in islice(waiting, count):
                    # Inside a closure, Dask does not search the task for its own keys and futures.
                    future = client.submit(
                        lambda task=tasks[position]: work(*task), pure=False, priority=-position
                    )
                    running[future.key] = position
                    ended.add(future)

            submit(at_once)
            for future in ended:
                yield running.pop(future.key), _value_of(future, address)
                submit(1)

        # Dask lays a death to every task on that worker, so each gets another try on its own.
        suspects = []
        for position, value in results(range(len(tasks)), _SUBMITTED):
            if value is None:
                suspects.append(position)
            else:
                yield position, value
        yield from results(suspects, 1)


def _value_of(future: Any, address: str) -> Any:
    """Return what a Dask task gave, or None if its workers kept dying."""
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return None
    except (CancelledError, OSError) as error:
        raise InputError(
            f"The scheduler at {address!r} was lost ({error}). Run it again to resume."
        ) from None
    except ImportError as error:
        raise InputError(f"The Dask workers lack what the study needs: {error}.") from None
