"""Ctrl-C as a plain `KeyboardInterrupt`, also where a library wraps it or drops it."""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def raise_any_interrupt(error: BaseException, earlier: BaseException | None = None) -> None:
    """Raise `KeyboardInterrupt` if one caused `error`. The search ends at an `earlier` error."""
    cause: BaseException | None = error
    while cause is not None and cause is not earlier:
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        cause = cause.__cause__ or cause.__context__


@contextmanager
def interruptible() -> Iterator[None]:
    """End this block with `KeyboardInterrupt` wherever a Ctrl-C arrives.

    Python prints and drops an interrupt that arrives in a callback, and h5py and Numba's compiler
    run many of those. Such an interrupt is sent again once the callback has ended.
    """
    usual, earlier, timers = sys.unraisablehook, sys.exception(), []

    def send_again(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            return usual(dropped)
        timers.append(threading.Timer(0.01, _thread.interrupt_main))
        timers[-1].start()

    sys.unraisablehook = send_again
    try:
        yield
    except Exception as error:
        raise_any_interrupt(error, earlier)
        raise
    finally:
        sys.unraisablehook = usual
        for timer in timers:
            timer.join()
