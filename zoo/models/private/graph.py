"""A private table as a PyMC graph, with the true counts summed out."""

from __future__ import annotations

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


class _OfTable(Op):
    """(a vector of floats, a vector of integers) -> a vector of floats, in plain Python."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def run(self, numbers: np.ndarray, integers: np.ndarray) -> np.ndarray:
        raise NotImplementedError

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

    def run(self, numbers: np.ndarray, integers: np.ndarray) -> np.ndarray:
        model = self.model
        observed = tuple(integers) == model.data._counts
        if not (observed or model.data._mechanism.possible(integers).all()):
            return np.append(-np.inf, 0 * numbers)
        return np.append(
            *(model.likelihood if observed else model.likelihood_of(integers))(numbers)
        )

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradient = undefined_grad(outputs[0][1:])  # so that a Hessian fails, and is not zero
        return [cotangents[0][0] * gradient, DisconnectedType()()]


class _Draw(_OfTable):
    """(probabilities, a seed) -> a release."""

    def run(self, numbers: np.ndarray, integers: np.ndarray) -> np.ndarray:
        rng, release = np.random.default_rng(integers), self.model.data
        true = rng.multinomial(release.total, numbers / numbers.sum())
        return release._mechanism.release(true, rng).astype(float)


def build_graph(model: Any) -> pm.Model:
    def draw(probability: Any, size: Any) -> Any:
        seed = pm.Uniform.dist(0.0, 2.0**52, size=1)
        return _Draw(model)(probability, seed).astype("int64")

    def logp(value: Any, probability: Any) -> Any:
        return _LogLikelihood(model)(pt.log(probability), value)[0]

    with pm.Model(coords=model.coords, model=None) as graph:
        probability = pm.Dirichlet("probability", model.prior, dims="cell")
        pm.CustomDist(
            "count",
            probability,
            dist=draw,
            logp=logp,
            signature="(k)->(k)",
            dtype="int64",
            observed=model.data.counts.to_numpy(),
            dims="cell",
        )
    return graph
