"""Compiling a large kernel in another process, while this one compiles the small ones.

Numba holds one lock while it compiles, so a second thread would only wait. The other process leaves
its work in the cache on disk. If it fails, the kernel is compiled here when it is first called.
"""

import pickle
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numba
import numpy as np

from .kernel_cache import KernelCache

_PROGRAM = """
import importlib, pickle, sys
sys.path[:], module, name = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(pickle.load(sys.stdin.buffer))
"""


def signature_for(example: Sequence[Any]) -> tuple[Any, ...]:
    """Return the signature of a kernel of `*arrays`, for arrays of the `example`'s types."""
    return (numba.typeof(tuple(np.asarray(value, order="C") for value in example)),)


@contextmanager
def compiling_elsewhere(kernel: Any, example: Sequence[Any]) -> Iterator[None]:
    """Compile a kernel of `*arrays` beside this block, for arrays of the `example`'s types."""
    helper = _started(kernel, signature_for(example))
    if helper is None:
        yield
        return
    try:
        yield
        helper.wait()
    finally:
        helper.kill()
        helper.wait()


def _started(kernel: Any, signature: tuple[Any, ...]) -> subprocess.Popen[bytes] | None:
    """Start the process, unless there is nothing to compile or no way to hand its work back."""
    cache = kernel._cache
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # and no host program
    if not is_python or not isinstance(cache, KernelCache):
        return None
    if kernel.signatures or cache.holds(signature, kernel.targetctx):
        return None
    where = sys.path, kernel.py_func.__module__, kernel.py_func.__name__
    silent = subprocess.DEVNULL
    try:
        command = [sys.executable, "-P", "-c", _PROGRAM]
        helper: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=silent, stderr=silent)
        with helper.stdin:
            helper.stdin.write(pickle.dumps(where) + pickle.dumps(signature))
    except OSError:
        return None
    return helper
