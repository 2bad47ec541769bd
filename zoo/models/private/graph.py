"""A private table as a PyMC graph, with the true counts summed out."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, undefined_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify

from ...runtime.compat import Pullback
from .likelihood import Likelihood
from .release import Release


class _OfTable(Op):
    """(a vector of floats, a vector of integers) -> a vector of floats, in plain Python."""

    def __init__(self, run: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        self.run = run

    def make_node(self, numbers: Any, integers: Any) -> Apply:
        inputs = [pt.cast(numbers, "float64"), pt.cast(integers, "int64")]
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Any, inputs: Any, storage: Any) -> None:
        storage[0][0] = self.run(*inputs)


@numba_funcify.register(_OfTable)
def _through_python(op: _OfTable, **_: Any) -> Any:
    def call(numbers: np.ndarray, integers: np.ndarray) -> np.ndarray:
        return op.run(numbers, integers)

    @numba.njit
    def wrapped(numbers: np.ndarray, integers: np.ndarray) -> np.ndarray:
        with numba.objmode(found="float64[:]"):
            found = call(numbers, integers)
        return found

    return wrapped


class _LogLikelihood(Pullback, _OfTable):
    """(log probabilities, released counts) -> the log-likelihood, followed by its gradient."""

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradient = undefined_grad(outputs[0][1:])  # so that a Hessian fails, and is not zero
        return [cotangents[0][0] * gradient, DisconnectedType()()]


def build_graph(
    release: Release, prior: np.ndarray, likelihood_of: Callable[[np.ndarray], Likelihood]
) -> pm.Model:
    mechanism, of_observed = release._mechanism, likelihood_of(release.counts.to_numpy())

    def log_likelihood(log_probability: np.ndarray, counts: np.ndarray) -> np.ndarray:
        if tuple(counts) == release._counts:
            return np.append(*of_observed(log_probability))
        if mechanism.possible(counts).all():
            return np.append(*likelihood_of(counts)(log_probability))
        return np.append(-np.inf, 0 * log_probability)

    def released(probability: np.ndarray, seed: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(seed)
        true = rng.multinomial(release.total, probability / probability.sum())
        return mechanism.release(true, rng).astype(float)

    def draw(probability: Any, size: Any) -> Any:
        seed = pm.Uniform.dist(0.0, 2.0**52, size=1)
        return _OfTable(released)(probability, seed).astype("int64")

    def logp(value: Any, probability: Any) -> Any:
        return _LogLikelihood(log_likelihood)(pt.log(probability), value)[0]

    with pm.Model(coords={"cell": list(release.categories)}, model=None) as graph:
        probability = pm.Dirichlet("probability", prior, dims="cell")
        pm.CustomDist(
            "count",
            probability,
            dist=draw,
            logp=logp,
            signature="(k)->(k)",
            dtype="int64",
            observed=release.counts.to_numpy(),
            dims="cell",
        )
    return graph
