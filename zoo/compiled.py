"""From a Numba kernel to a PyTensor Op to a compiled function that is cached on disk."""

import hashlib
import inspect
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from .compat import without_c

# Sums may be reordered, so that loops vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}

# A kernel that Python calls directly. Numba's own cache watches only the defining file, so such a
# kernel must call nothing from another file.
cached_kernel = numba.njit(cache=True, nogil=True, **_OPTIONS)

# The kernel of a `KernelOp` that spans several files: PyTensor's Numba back end caches it.
kernel = numba.njit(**_OPTIONS)

# A part of a kernel. It compiles faster because Python cannot call it.
part = numba.njit(no_cpython_wrapper=True, **_OPTIONS)

# A part that makes and returns no array, and so need not count references to its arguments.
leaf = numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


class KernelOp(Op):
    """An Op whose work is the Numba function `run`, on any of PyTensor's back ends."""

    __props__ = ()
    run: Callable[..., Any]

    def perform(self, node: Any, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        values = self.run(*inputs)
        for slot, value in zip(storage, values if len(storage) > 1 else [values], strict=True):
            slot[0] = value


@cache
def _source_digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Any = None, **kwargs: Any) -> tuple[Callable[..., Any], str]:
    # Keyed by the source of the Op's folder, so that an upgrade never runs a stale kernel.
    return op.run, type(op).__name__ + _source_digest(Path(inspect.getfile(type(op))).parent)


def placeholders(arrays: Sequence[Any]) -> list[Any]:
    """Symbolic inputs with the ranks and types of `arrays`, and any lengths."""
    return [pt.tensor(dtype=a.dtype.name, shape=(None,) * a.ndim) for a in map(np.asarray, arrays)]


def compile_function(
    inputs: Sequence[Any], outputs: Sequence[Any], *, linker: str = "numba"
) -> Callable[..., Any]:
    """Compile a graph. Callers must pass arrays of exactly the declared types.

    The linker ``py`` suits a graph whose work is all in cached kernels: it runs the small steps
    between them in NumPy, where Numba would take half a minute to compile them and half a second
    to load them. The graph is not rewritten, so it must be numerically stable as it stands.
    """
    with without_c():
        return pytensor.function(
            inputs,
            outputs,
            mode=Mode(linker=linker, optimizer="merge"),
            on_unused_input="ignore",
            trust_input=True,
        )
