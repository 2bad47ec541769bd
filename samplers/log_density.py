"""A model's PyMC graph compiled for a gradient sampler, once for all data of one structure."""

from collections.abc import Callable, Hashable
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad
from pytensor.graph import clone_replace, rewrite_graph

from ..zoo.abilities.distribution import joint_inputs
from ..zoo.compat import without_c
from ..zoo.compiled import compile_function, compile_threadsafe
from ..zoo.marginal.distribution import packed_inputs
from ..zoo.marginal.quadrature import Rule
from ..zoo.model import Model, Variables

_KEPT_GRAPHS = 16


class LogDensity:
    """The log posterior as a function of one flat point, on the graph's own free scales.

    With no rule, the point ends with the abilities.
    """

    def __init__(self, model: Model, rule: Rule | None) -> None:
        graph = model.graph(rule)
        with without_c():
            self._shapes = [value.shape for value in graph.initial_point().values()]
        self._splits = np.cumsum([prod(shape) for shape in self._shapes])
        self._names = [variable.name for variable in graph.free_RVs]
        self._lengths = {dim: np.array(len(labels)) for dim, labels in model.coords.items()}
        self.priors_orient = model.priors_orient()

        logp = rewrite_graph(graph.logp(), include=["canonicalize", "stabilize"])
        self.size = int(self._splits[-1])
        point = pt.tensor(shape=(self.size if rule else None,))
        pieces = [
            point[stop - prod(shape) : stop].reshape(shape)
            for stop, shape in zip(self._splits, self._shapes, strict=True)
        ]
        parts = dict(zip(graph.value_vars, pieces, strict=True))
        if rule is None:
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

    def given(self, model: Model, rule: Rule | None) -> Callable[[np.ndarray], tuple[float, Any]]:
        """The log density and its gradient on this model's data."""
        arrays = packed_inputs(model.packed) | rule._asdict() if rule else joint_inputs(model)
        data = [(self._lengths | arrays)[name] for name in self._data_names]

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


_compiled: dict[Hashable, LogDensity] = {}


def log_density(model: Model, rule: Rule | None) -> LogDensity:
    if model.graph_key not in _compiled:
        if len(_compiled) == _KEPT_GRAPHS:
            del _compiled[next(iter(_compiled))]
        _compiled[model.graph_key] = LogDensity(model, rule)
    return _compiled[model.graph_key]
