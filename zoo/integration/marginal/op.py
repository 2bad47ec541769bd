"""The marginal likelihood as a PyTensor Op."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter, out2in as walk
from pytensor.graph.traversal import ancestors

from ...runtime.compat import Pullback
from ...runtime.compiled import KernelOp
from .kernels import expect
from .patterns import Patterns

NO_COUNTS = np.empty(0)


class SumOverPersons(Pullback, KernelOp):
    """(parameters, ..., frequency) -> log-likelihoods, and the gradient of their weighted sum by
    each parameter. So the Op is its own pullback."""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        size = len(node.outputs)
        return [[position < size - 1] * size for position in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            gradients = self(*inputs[:-1], cotangents[0])[1:]
        else:
            gradients = [grad_not_implemented(self, k, inputs[k]) for k in range(len(outputs) - 1)]
        return [*gradients, *(DisconnectedType()() for _ in inputs[len(gradients) :])]


class MarginalLikelihood(SumOverPersons):
    """(log P, log w, *patterns, frequency) -> log-likelihoods, outcome counts, node counts."""

    run = staticmethod(expect)

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.dvector(), pt.dmatrix(), pt.dvector()])

    def infer_shape(self, *args: Any) -> list[Any]:
        log_prob, log_weight, start = args[-1][:3]
        return [(start[0] - 1,), log_prob, log_weight]


def pattern_loglik(log_prob: Any, log_weight: Any, patterns: Patterns) -> Any:
    """Return the symbolic log-likelihood of each pattern, from an outcomes x nodes table."""
    return MarginalLikelihood()(log_prob, log_weight, *patterns, NO_COUNTS)[0]


@node_rewriter([SumOverPersons])
def _share_one_pass(fgraph: Any, node: Apply) -> dict[Any, Any] | None:
    """Drop the pass that gives only the value, since the gradient's pass gives that too."""
    value = node.outputs[0]
    if any(fgraph.clients[gradient] for gradient in node.outputs[1:]):
        return None
    for other, _ in fgraph.clients[node.inputs[0]]:
        twin = other is not node and other.op == node.op and other.inputs[:-1] == node.inputs[:-1]
        if twin and value not in ancestors(other.inputs[-1:]):
            return {value: other.outputs[0]}
    return None


# After the merge that follows specialisation, and before elementwise fusion.
optdb.register("itemzoo_share_one_pass", walk(_share_one_pass), "fast_run", position=48.7)
