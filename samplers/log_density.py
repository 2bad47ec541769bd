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

from ..zoo.integration.marginal.quadrature import Rule
from ..zoo.integration.marginal.responses import packed_inputs
from ..zoo.models.item_model.graph import joint_inputs, member_inputs
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import without_c
from ..zoo.runtime.compiled import compile_function, compile_threadsafe, name_of
from ..zoo.runtime.errors import InputError
from .no_u_turn import JITTER

Density = TypeVar("Density", bound="GraphDensity")

_KEPT_GRAPHS = 16


class GraphDensity:
    """The log posterior as a function of one flat point, on the graph's own free scales.

    With `abilities`, the point ends with them. A graph that `is_custom` is in part the user's: it
    keeps its data, and a variable's transform may depend on other variables.
    """

    def __init__(self, graph: Any, abilities: bool = False, is_custom: bool = False) -> None:
        with without_c():
            initial = graph.initial_point()
        initial = [initial[value.name] for value in graph.value_vars]
        self._shapes, self._is_custom = [value.shape for value in initial], is_custom
        self.start = np.concatenate([value.ravel() for value in initial])
        self._splits = np.cumsum([prod(shape) for shape in self._shapes])
        self._names = [variable.name for variable in graph.free_RVs]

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
        gradient = pt.concatenate(
            [part.ravel() for part in grad(logp, list(parts), disconnected_inputs="ignore")]
        )
        outputs = clone_replace([logp, gradient], parts)
        self._logp, shared = compile_threadsafe([point], outputs)
        self._data = [
            (name_of(own), own.get_value() if is_custom or own.name in graph.coords else None)
            for own in shared
        ]

        values = [variable.type() for variable in graph.free_RVs]
        batches = [pt.tensor(shape=(None, None, *shape)) for shape in self._shapes]
        free, constrained = [], []
        for variable, value, batch in zip(graph.free_RVs, values, batches, strict=True):
            transform, inputs = graph.rvs_to_transforms[variable], variable.owner.inputs
            free.append(transform.forward(value, *inputs) if transform else value)
            constrained.append(transform.backward(batch, *inputs) if transform else batch)
        if is_custom:
            free = clone_replace(free, dict(zip(graph.free_RVs, values, strict=True)))
            batches, constrained = graph.value_vars, graph.replace_rvs_by_values(graph.free_RVs)
        self._forward = compile_function(values, free, linker="py")
        self._backward = compile_function(batches, constrained, linker="py")

    def on(self, arrays: dict[str, np.ndarray]) -> Callable[[np.ndarray], tuple[float, Any]]:
        """Return the log density and its gradient, with these values of the graph's data."""
        data = [arrays.get(name, own) for name, own in self._data]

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
        """Return the point of some variables, with the rest as at the graph's `start`.

        A value outside its prior's support, such as a negative slope, goes to its scale's origin.
        """
        usual = {name: own[0, 0] for name, own in self.variables_of(self.start[None, None]).items()}
        given = {n: v for n, v in variables.items() if n in usual and v.shape == usual[n].shape}
        with np.errstate(all="ignore"):
            parts = self._forward(*map(np.asarray, (usual | given).values()))
        return np.nan_to_num(np.concatenate([part.ravel() for part in parts]), posinf=0, neginf=0)

    def jitter(self, model: Any, length: int) -> np.ndarray:
        """Return how far apart chains may begin: less for the coefficient of a large covariate."""
        found = np.full(length, JITTER)
        if model.population and "coefficient" in self._names:
            place, values = self._names.index("coefficient"), model.population.members.covariates
            sizes = np.sqrt((values**2).mean(axis=0) * values.shape[1])
            sizes = sizes.repeat(model.layout.blocks["coefficient"].size // len(sizes))
            if prod(self._shapes[place]) == len(sizes):
                found[self._splits[place] - len(sizes) : self._splits[place]] /= sizes
        return found

    @staticmethod
    def best(
        logp: Callable[[np.ndarray], tuple[float, Any]], points: list[np.ndarray]
    ) -> np.ndarray:
        """Return the first of the points with the highest density."""
        heights = np.nan_to_num([logp(point)[0] for point in points], nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(heights.max()):
            raise InputError(
                "The priors give the starting values no density; check their arguments."
            )
        return points[heights.round(3).argmax()]

    def variables_of(self, points: np.ndarray) -> Variables:
        """Return the graph's free variables, from a chain x draw x point array."""
        split = zip(np.split(points, self._splits[:-1], axis=-1), self._shapes, strict=True)
        parts, places = (
            [part.reshape(points.shape[:2] + shape) for part, shape in split],
            points.shape[:2],
        )
        if not self._is_custom:
            return dict(zip(self._names, self._backward(*parts), strict=True))
        each = [
            self._backward(*(np.array(part[at]) for part in parts)) for at in np.ndindex(places)
        ]
        values = (np.reshape(own, places + own[0].shape) for own in zip(*each, strict=True))
        return dict(zip(self._names, values, strict=True))


class LogDensity(GraphDensity):
    """Of a model with abilities, which a `rule` integrates out."""

    def __init__(self, model: ItemModel, rule: Rule | None) -> None:
        super().__init__(model.graph(rule), rule is None, model.has_custom_code)
        self.priors_orient = model.priors_orient()

    def given(
        self, model: ItemModel, rule: Rule | None
    ) -> Callable[[np.ndarray], tuple[float, Any]]:
        members = member_inputs(model.population)
        if rule:
            return self.on(packed_inputs(model.packed) | rule._asdict() | members)
        abilities = np.empty(len(model.data.persons) * model.n_factors)
        return self.on(joint_inputs(model.cells) | {"ability": abilities} | members)


_compiled: dict[Hashable, Any] = {}


def kept(key: Hashable, build: Callable[[], Density]) -> Density:
    if key not in _compiled:
        if len(_compiled) == _KEPT_GRAPHS:
            del _compiled[next(iter(_compiled))]
        _compiled[key] = build()
    return _compiled[key]


def log_density(model: ItemModel, rule: Rule | None) -> LogDensity:
    return kept(model.graph_key, lambda: LogDensity(model, rule))
