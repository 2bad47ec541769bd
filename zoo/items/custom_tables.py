"""The table of a user's own type of item, and its gradient, as compiled functions."""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import grad
from pytensor.graph import rewrite_graph

from ..runtime.compiled import compile_function, once_per_thread


@once_per_thread
def compiled_table(own: Any, gradient: bool) -> Callable[..., Any]:
    node, counts, values = pt.dvector(), pt.dtensor3(), {n: pt.dmatrix() for n in own._starts}
    table = rewrite_graph(own._expression(node, values), include=["canonicalize", "stabilize"])
    if not gradient:
        return compile_function([node, *values.values()], [table], linker="py")
    options = {"known_grads": {table: counts}, "disconnected_inputs": "ignore"}
    outputs = rewrite_graph(grad(None, list(values.values()), **options), include=["stabilize"])
    return compile_function([node, *values.values(), counts], outputs, linker="py")
