"""A model's PyMC graph compiled for a gradient sampler, once for all data of one structure."""

import warnings
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from numba.core.errors import NumbaPerformanceWarning
from pytensor.gradient import grad
from pytensor.graph import clone_replace, rewrite_graph, vectorize_graph

from ..zoo.models.base import BaseModel
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import without_c
from ..zoo.runtime.compiled import compile_function, compile_threadsafe, name_of
from ..zoo.runtime.errors import InputError
from .no_u_turn import JITTER, LogDensity, trajectories

_KEPT_GRAPHS = 16


class GraphDensity:
    """The log posterior as a function of one flat point, on the graph's unconstrained scales.

    With `abilities`, the point ends with them.
    """

    def __init__(self, graph: Any, abilities: bool = False) -> None:
        with without_c():
            initial = graph.initial_point()
        initial = [initial[value.name] for value in graph.value_vars]
        self.start = np.concatenate([value.ravel() for value in initial])
        self.size, ends = len(self.start), np.cumsum([0, *(value.size for value in initial)])
        self._spans = {rv.name: slice(*ends[k : k + 2]) for k, rv in enumerate(graph.free_RVs)}

        logp = rewrite_graph(graph.logp(), include=["canonicalize", "stabilize"])
        point = pt.tensor(shape=(None if abilities else self.size,))
        each = list(zip(graph.value_vars, self._spans.values(), initial, strict=True))
        parts = {value: point[span].reshape(first.shape) for value, span, first in each}
        if abilities:
            parts[graph["ability"]] = point[self.size :]
        gradients = grad(logp, list(parts), disconnected_inputs="ignore")
        outputs = clone_replace([logp, pt.concatenate([part.ravel() for part in gradients])], parts)
        self._logp, shared = compile_threadsafe([point], outputs)
        self._data = [(name_of(data), data.get_value()) for data in shared]

        # A transform may depend on other variables, as a uniform's does on its ends.
        inputs, free = {rv: rv.type() for rv in graph.free_RVs}, []
        for rv in graph.free_RVs:
            transform = graph.rvs_to_transforms[rv]
            free.append(transform.forward(rv, *rv.owner.inputs) if transform else rv)
        self._forward = compile_function([*inputs.values()], clone_replace(free, inputs))
        points = pt.dmatrix()
        batches = {
            value: points[:, span].reshape((-1, *first.shape)) for value, span, first in each
        }
        constrained = vectorize_graph(graph.replace_rvs_by_values(graph.free_RVs), batches)
        self._backward = compile_function([points], constrained)

    def on(self, arrays: dict[str, np.ndarray]) -> LogDensity:
        """Return the log density and its gradient, with these values of the graph's data."""
        data = [arrays.get(name, original) for name, original in self._data]

        def logp(point: np.ndarray) -> tuple[float, Any]:
            value, gradient = self._logp(point, *data)
            return float(value), gradient

        # The first call compiles, and Numba remarks on tiny products.
        with warnings.catch_warnings(action="ignore", category=NumbaPerformanceWarning):
            logp(np.zeros(self.size + len(arrays.get("ability", ()))))
        return logp

    def point_of(self, variables: Variables) -> np.ndarray:
        """Return the point of some variables, with the rest as at the graph's `start`.

        A value outside its prior's support, such as a negative slope, goes to its scale's origin.
        """
        usual = {name: values[0] for name, values in self.variables_of(self.start[None]).items()}
        given = {n: v for n, v in variables.items() if n in usual and v.shape == usual[n].shape}
        with np.errstate(all="ignore"):
            parts = self._forward(*map(np.asarray, (usual | given).values()))
        return np.nan_to_num(np.concatenate([part.ravel() for part in parts]), posinf=0, neginf=0)

    def variables_of(self, points: np.ndarray) -> Variables:
        """Return the graph's free variables, from points that lie along the last axis."""
        found = zip(self._spans, self._backward(points.reshape(-1, self.size)), strict=True)
        return {name: v.reshape(points.shape[:-1] + v.shape[1:]) for name, v in found}

    def sample(
        self, model: BaseModel, logp: LogDensity, starts: list[np.ndarray], *options: Any
    ) -> tuple[Variables, xr.Dataset]:
        """Run `trajectories` with these options, from the first start of the highest density.

        Return the free variables, with the chains one after another, and the sampler's statistics.
        """
        heights = np.nan_to_num([logp(start)[0] for start in starts], nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(heights.max()):
            raise InputError(
                "The priors give the starting values no density; check their arguments."
            )
        start = starts[heights.round(3).argmax()]
        jitter = np.full(len(start), JITTER)
        if isinstance(model, ItemModel) and (span := self._spans.get("coefficient")):
            values = model.population.members.covariates  # a large one needs a smaller jitter
            sizes = np.sqrt((values**2).mean(axis=0) * values.shape[1])
            if len(jitter[span]) % len(sizes) == 0:
                jitter[span] /= sizes.repeat(len(jitter[span]) // len(sizes))
        points, stats = trajectories(logp, start, self.size, *options, jitter=jitter)  # type: ignore[misc]
        return self.variables_of(np.concatenate(points)), stats


_compiled: dict[Hashable, Any] = {}


def kept(key: Hashable, build: Callable[[], Any]) -> Any:
    """Return what `build` gave for this key, if that is among the last few."""
    if key not in _compiled:
        if len(_compiled) == _KEPT_GRAPHS:
            del _compiled[next(iter(_compiled))]
        _compiled[key] = build()
    return _compiled[key]
