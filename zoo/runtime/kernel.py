"""The one place where Python calls a compiled function."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import update_wrapper
from typing import Any

from numba.extending import typeof_impl

from .interrupts import interruptible, raise_any_interrupt


class Kernel:
    """A Numba function that Python calls. Other kernels can call it too."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher = dispatcher
        update_wrapper(self, dispatcher.py_func)
        dispatcher.compile = interruptible()(_without_garbage_collection()(dispatcher.compile))

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        try:
            return self.dispatcher(*arguments, **named)
        except SystemError as error:  # Numba's error for a Ctrl-C that arrives while a kernel runs
            raise_any_interrupt(error)
            raise


typeof_impl.register(Kernel, lambda own, context: typeof_impl(own.dispatcher, context))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and scanning them takes a tenth of its time."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
