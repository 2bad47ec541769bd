"""A model's PyMC graph compiled for a gradient sampler, once for all data of one structure."""

import warnings
from collections.abc import Callable, Hashable
from math import prod
from typing import Any, TypeVar

import numpy as np
import pytensor.tensor as pt
from numba.core.errors import NumbaPerformanceWarning
from pytensor.gradient import grad
from pytensor.graph import clone_replace, rewrite_graph

from ..zoo.distribution import packed_inputs
from ..zoo.integration.marginal.quadrature import Rule
from ..zoo.models.item_model.graph import joint_inputs
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import without_c
from ..zoo.runtime.compiled import compile_function, compile_threadsafe

Density = TypeVar("Density", bound="GraphDensity")

_KEPT_GRAPHS = 16


class GraphDensity:
    """The log posterior as a function of one flat point, on the graph's own free scales.

    With `abilities`, the point ends with them.
    """

    def __init__(self, graph: Any, coords: dict[str, Any], abilities: bool = False) -> None:
        with without_c():
            self._shapes = [value.shape for value in graph.initial_point().values()]
        self._splits = np.cumsum([prod(shape) for shape in self._shapes])
        self._names = [variable.name for variable in graph.free_RVs]
        self._lengths = {dim: np.array(len(labels)) for dim, labels in coords.items()}

        logp = rewrite_graph(graph.logp(), include=["canonicalize", "stabilize"])
        self.size = int(self._splits[-1])
        point = pt.tensor(shape=(None if abilities else self.size,))
        pieces = [
            point[stop - prod(shape) : stop].reshape(shape)
            for stop, shape in zip(self._splits, self._shapes, strict=True)
        ]
        parts = dict(zip(graph.value_vars, pieces, strict=True))
        if abilities:
            parts[graph["ability"]] = point[self.size :]
        gradient = pt.concatenate([part.ravel() for part in grad(logp, list(parts))])
        outputs = clone_replace([logp, gradient], parts)
        self._logp, self._data_names = compile_threadsafe([point], outputs)

        values = [variable.type() for variable in graph.free_RVs]
        batches = [pt.tensor(shape=(None, None, *shape)) for shape in self._shapes]
        free, constrained = [], []
        for variable, value, batch in zip(graph.free_RVs, values, batches, strict=True):
            transform, inputs = graph.rvs_to_transforms[variable], variable.owner.inputs
            free.append(transform.forward(value, *inputs) if transform else value)
            constrained.append(transform.backward(batch, *inputs) if transform else batch)
        self._forward = compile_function(values, free, linker="py")
        self._backward = compile_function(batches, constrained, linker="py")

    def on(self, arrays: dict[str, np.ndarray]) -> Callable[[np.ndarray], tuple[float, Any]]:
        """Return the log density and its gradient, with these values of the graph's data."""
        data = [(self._lengths | arrays)[name] for name in self._data_names]

        with (
            warnings.catch_warnings()
        ):  # the first call compiles, and Numba remarks on tiny products
            warnings.simplefilter("ignore", NumbaPerformanceWarning)
            self._logp(np.zeros(self.size + len(arrays.get("ability", ()))), *data)

        def logp(point: np.ndarray) -> tuple[float, Any]:
            value, gradient = self._logp(point, *data)
            return float(value), gradient

        return logp

    def point_of(self, variables: Variables) -> np.ndarray:
        """NaN or infinite where a value is outside its prior's support."""
        with np.errstate(all="ignore"):
            parts = self._forward(*(variables[name] for name in self._names))
        return np.concatenate([part.ravel() for part in parts])

    def variables_of(self, points: np.ndarray) -> Variables:
        """For a chain x draw x point array."""
        parts = zip(np.split(points, self._splits[:-1], axis=-1), self._shapes, strict=True)
        values = self._backward(*(part.reshape(points.shape[:2] + shape) for part, shape in parts))
        return dict(zip(self._names, values, strict=True))


class LogDensity(GraphDensity):
    """Of a model with abilities, which a `rule` integrates out."""

    def __init__(self, model: ItemModel, rule: Rule | None) -> None:
        super().__init__(model.graph(rule), model.coords, abilities=rule is None)
        self.priors_orient = model.priors_orient()

    def given(
        self, model: ItemModel, rule: Rule | None
    ) -> Callable[[np.ndarray], tuple[float, Any]]:
        if rule:
            return self.on(packed_inputs(model.packed) | rule._asdict())
        abilities = np.empty(len(model.data.persons) * model.n_factors)
        return self.on(joint_inputs(model.cells) | {"ability": abilities})


_compiled: dict[Hashable, Any] = {}


def kept(key: Hashable, build: Callable[[], Density]) -> Density:
    if key not in _compiled:
        if len(_compiled) == _KEPT_GRAPHS:
            del _compiled[next(iter(_compiled))]
        _compiled[key] = build()
    return _compiled[key]


def log_density(model: ItemModel, rule: Rule | None) -> LogDensity:
    return kept(model.graph_key, lambda: LogDensity(model, rule))
