"""From a Numba kernel to a PyTensor Op to a compiled function that is cached on disk."""

import hashlib
import inspect
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from pytensor.compile.mode import Mode
from pytensor.graph.op import Op

from .compat import without_c

T = TypeVar("T")
Signature = tuple[tuple[np.dtype, int], ...]  # the type and rank of each argument

# No fast math: with it, freshly compiled and cached code round differently, and a seed then gives
# other draws on the first run than on the second.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# The kernel of a `KernelOp` that only PyTensor's Numba back end runs, and caches.
kernel = numba.njit(**_OPTIONS)

# A part of a kernel. It compiles faster because Python cannot call it.
part = numba.njit(no_cpython_wrapper=True, **_OPTIONS)

# A part that makes and returns no array, and so need not count references to its arguments.
leaf = numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


class _Cache(FunctionCache):
    """Numba's own cache watches only the defining file; this one watches the callees' too."""

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        return *super()._index_key(*arguments), _source_digest(self._py_func)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports its whole compiler. Compiled code needs only the runtime."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None


def cached_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls directly. It may not hash text, which the runtime cannot do.

    One that multiplies matrices uses SciPy's BLAS. Its module imports that, because a limit on
    threads reaches only the libraries that are loaded already.
    """
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return dispatcher


class KernelOp(Op):
    """An Op whose work is the Numba function `run`, on any of PyTensor's back ends."""

    __props__ = ()
    run: Callable[..., Any]

    def perform(self, node: Any, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        values = self.run(*inputs)
        for slot, value in zip(storage, values if len(storage) > 1 else [values], strict=True):
            slot[0] = value


@cache
def _source_digest(function: Any) -> str:
    """Of the files that a kernel draws on, so that an upgrade never runs stale code."""
    files, read, waiting = {__file__}, set(), [function]
    while waiting:
        source = waiting.pop()
        if inspect.getfile(source) not in read:
            read.add(inspect.getfile(source))
            names = source.__globals__.values()
            waiting += [value.py_func for value in names if isinstance(value, Dispatcher)]
            files |= {inspect.getfile(value) for value in names if _is_named_tuple(value)}
    contents = sorted(Path(file).read_bytes() for file in files | read)
    return hashlib.sha256(b"".join(contents)).hexdigest()


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple)


def _funcify(op: Any, node: Any = None, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    return op.run, type(op).__name__ + _source_digest(op.run.py_func)


@cache
def register_with_numba() -> None:
    """Teach PyTensor's Numba back end our Ops; importing it is too slow to do for every fit."""
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    register_funcify_and_cache_key(KernelOp)(_funcify)


def signature(arrays: Sequence[np.ndarray]) -> Signature:
    return tuple((array.dtype, array.ndim) for array in arrays)


def placeholders(types: Signature) -> list[Any]:
    """Symbolic inputs of any lengths, so that one compilation serves every data set."""
    return [pt.tensor(dtype=dtype.name, shape=(None,) * ndim) for dtype, ndim in types]


def compile_function(
    inputs: Sequence[Any], outputs: Sequence[Any], *, linker: str = "numba"
) -> Callable[..., Any]:
    """Compile a graph. Callers must pass arrays of exactly the declared types.

    The linker ``py`` suits a graph whose work is all in cached kernels: it runs the small steps
    between them in NumPy, where Numba would take half a minute to compile them and half a second
    to load them. The graph is not rewritten, so it must be numerically stable as it stands.
    """
    if linker == "numba":
        register_with_numba()
    mode = Mode(linker=linker, optimizer="merge")
    return pytensor.function(inputs, outputs, mode, on_unused_input="ignore", trust_input=True)


def once_per_thread(build: Callable[..., T]) -> Callable[..., T]:
    """Cache compiled functions. They hold their arguments, so threads must not share one."""
    local = threading.local()

    def cached(*key: Hashable) -> T:
        built = vars(local).setdefault("built", {})
        if key not in built:
            built[key] = build(*key)
        return built[key]

    return cached


def compile_threadsafe(
    inputs: Sequence[Any], outputs: Sequence[Any]
) -> tuple[Callable[..., Any], list[str]]:
    """Rewrite and compile a graph to a Numba function that threads can run at the same time.

    It takes `inputs` and then the graph's shared variables, whose names are returned with it.
    """
    register_with_numba()
    with without_c(), pytensor.config.change_flags(numba__fastmath=False):
        function = pytensor.function(inputs, outputs, mode="NUMBA")
    jitted = function.vm.jit_fn
    jitted.targetoptions["nogil"] = True  # Numba compiles at the first call
    return jitted, [variable.name for variable in function.get_shared()]
