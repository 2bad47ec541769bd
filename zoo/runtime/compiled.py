"""From a Numba kernel to a PyTensor Op to a compiled function that is cached on disk."""

import threading
from collections.abc import Callable, Sequence
from copy import copy
from functools import cache, partial, reduce
from itertools import count
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph import rewrite_graph
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.scalar.basic import Add, Mul
from pytensor.scalar.math import Log1mexp, Softplus
from pytensor.tensor.blockwise import vectorize_node_fallback
from pytensor.tensor.elemwise import Elemwise

from .compat import pytensor_defaults, without_c
from .kernel import Kernel
from .kernel_cache import cache_of, checking_new_caches, source_digest

# No fast math: with it, freshly compiled and cached code round differently, and a seed then gives
# other draws on the first run than on the second.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_SHARED = count()
_OF_THREAD = threading.local()  # compiled functions hold their arguments, so threads share none
_BUILDING = threading.RLock()  # PyTensor's settings belong to the whole process

# A part of a kernel. It compiles faster because Python cannot call it.
_PART_OPTIONS = {"no_cpython_wrapper": True, **_OPTIONS}
part = numba.njit(**_PART_OPTIONS)

# A part that makes and returns no array, and so need not count references to its arguments.
leaf = numba.njit(_nrt=False, **_PART_OPTIONS)

# A large part with one caller. Numba would optimise it once alone and again inside that caller.
inlined = numba.njit(inline="always", **_PART_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Make the kernel of a `KernelOp` that only PyTensor's Numba back end runs, and caches."""
    return Kernel(numba.njit(**_OPTIONS)(function))


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Make a kernel that Python calls directly. It may not hash text, as the runtime cannot.

    One that multiplies matrices uses SciPy's BLAS. Its module imports that, because a limit on
    threads reaches only the libraries that are loaded already.
    """
    dispatcher = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    dispatcher._cache = cache_of(function)
    return Kernel(dispatcher)


# A kernel that only fills the arrays it is given. It compiles in about half the time.
cached_leaf = partial(cached_kernel, _nrt=False)


class KernelOp(Op):
    """An Op whose work is the Numba function `run`, on any of PyTensor's back ends."""

    __props__ = ()
    run: Callable[..., Any]
    is_vectorised = False

    def perform(self, node: Any, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        values = self.run(*inputs)
        for slot, value in zip(storage, values if len(storage) > 1 else [values], strict=True):
            slot[0] = value


def _funcify(op: Any, node: Any = None, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    run = op.run.dispatcher
    key = type(op).__name__ + source_digest(run.py_func)
    if not op.is_vectorised:
        return run, key
    # PyTensor's loop over draws cannot call a function of `*arrays`, so this one names them.
    names = ", ".join(f"array{k}" for k in range(len(node.inputs)))
    return part(eval(f"lambda {names}: run({names})", {"run": run})), f"{key}named"


@_vectorize_node.register(KernelOp)
def _vectorised(op: KernelOp, node: Any, *inputs: Any) -> Any:
    """Run an Op for each of many draws, as ArviZ's moment matching does."""
    op = copy(op)
    op.is_vectorised = True
    return vectorize_node_fallback(op, node, *inputs)


@cache
def register_with_numba() -> None:
    """Teach PyTensor's Numba back end our Ops; importing it is too slow to do for every fit."""
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    register_funcify_and_cache_key(KernelOp)(_funcify)


def compile_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., Any]:
    """Compile a graph. Callers must pass arrays of exactly the declared types.

    The linker ``py`` suits a graph whose work is all in cached kernels: it runs the small steps
    between them in NumPy, where Numba would take half a minute to compile them and half a second
    to load them. The graph is not rewritten, so it must be numerically stable as it stands.
    """
    mode = Mode(linker="py", optimizer="merge")
    return pytensor.function(inputs, outputs, mode, on_unused_input="ignore", trust_input=True)


def call_op(op: type[KernelOp], *inputs: Any) -> list[np.ndarray]:
    """Run an Op on arrays. It is compiled for any lengths, so that once serves all data."""
    arrays = [np.asarray(value, order="C") for value in inputs]
    built = vars(_OF_THREAD).setdefault("built", {})
    key = op, *((array.dtype, array.ndim) for array in arrays)
    if key not in built:
        with _BUILDING, pytensor_defaults():
            tensors = [pt.tensor(dtype=a.dtype.name, shape=(None,) * a.ndim) for a in arrays]
            built[key] = compile_function(tensors, op()(*tensors))
    return built[key](*arrays)


@in2out
@node_rewriter([Elemwise])
def BY_NUMPY(fgraph: Any, node: Any) -> list[Any] | None:
    """Spell out the functions that PyTensor, uncompiled, would apply to one element at a time."""
    op, x = node.op.scalar_op, node.inputs[0]
    if isinstance(op, Add | Mul) and len(node.inputs) > 2:
        return [reduce(node.op, node.inputs).astype(node.outputs[0].dtype)]
    if isinstance(op, Softplus) and x.dtype == "float64":
        return [pt.maximum(x, 0) + pt.log1p(pt.exp(-abs(x)))]
    if isinstance(op, Log1mexp) and x.dtype == "float64":
        return [pt.where(x < -0.7, pt.log1p(-pt.exp(x)), pt.log(-pt.expm1(x)))]
    return None


@cache
def _numpy_function(expression: Callable[..., Any], *ranks: int) -> Callable[..., Any]:
    inputs = [pt.tensor(shape=(None,) * rank) for rank in ranks]
    with pytensor_defaults():
        stable = rewrite_graph(expression(*inputs), ["canonicalize", "stabilize"], BY_NUMPY)
        return compile_function(inputs, [stable])


def in_numpy(expression: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """Return a function of tensors at these arrays. It is made stable, but not compiled."""
    with _BUILDING:  # the function holds its arguments, and is too slow to build for each thread
        return _numpy_function(expression, *map(np.ndim, arrays))(*arrays)[0]


def compile_threadsafe(
    inputs: Sequence[Any], outputs: Sequence[Any]
) -> tuple[Callable[..., Any], list[Any]]:
    """Rewrite and compile a graph to a Numba function that threads can run at the same time.

    It takes `inputs` and then the graph's shared variables, which are returned with it.
    """
    register_with_numba()
    exact = pytensor.config.change_flags(numba__fastmath=False)
    with _BUILDING, without_c(), exact, checking_new_caches():
        function = pytensor.function(inputs, outputs, mode="NUMBA")
    jitted = function.vm.jit_fn
    jitted.targetoptions["nogil"] = True  # Numba compiles at the first call
    return Kernel(jitted), function.get_shared()


def named_apart(value: Any, name: str) -> Any:
    """Return a shared variable whose name no other has, which nutpie requires."""
    return pytensor.shared(value, f"{name}__{next(_SHARED)}")


def name_of(variable: Any) -> str:
    """Return the name that a variable was given, also by `named_apart`."""
    return str(variable.name).partition("__")[0]
