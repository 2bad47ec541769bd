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

from .compat import numba_backend

# Sums may be reordered, so that loops vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}

# For a kernel that Python calls directly. Numba's own cache watches only the defining file, so
# such a kernel must call nothing from another file.
cached_kernel = numba.njit(cache=True, **_OPTIONS)

# For a kernel that only a `KernelOp` calls: PyTensor caches it.
kernel = numba.njit(**_OPTIONS)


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


def compile_function(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., Any]:
    """Compile a graph with Numba. Callers must pass arrays of exactly the declared types.

    Rewriting a graph is redone in every process and takes longer than most fits, so only the
    rewrites that Numba needs are run: the graph must be numerically stable as it is written.
    """
    with numba_backend():
        return pytensor.function(
            inputs,
            outputs,
            mode=Mode(linker="numba", optimizer="merge").including("fusion"),
            on_unused_input="ignore",
            trust_input=True,
        )
