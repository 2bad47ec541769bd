"""Evaluating parts of any PyMC graph at given values of its free variables, with no compiling."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.basic import conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph import rewrite_graph
from pytensor.graph.basic import clone_get_equiv
from pytensor.graph.traversal import ancestors, graph_inputs

from .compat import without_c
from .compiled import BY_NUMPY

Draws = dict[str, np.ndarray]  # by variable, with one leading dimension


class Given:
    """A graph whose free variables are inputs, on their own scales."""

    def __init__(self, graph: pm.Model) -> None:
        self.graph = graph
        self.free = {rv: rv.type(name=rv.name) for rv in graph.free_RVs}
        self._known = self.free | {rv: graph.rvs_to_values[rv] for rv in graph.observed_RVs}

    def values(self, expressions: Sequence[Any], *, observed: bool = True) -> list[Any]:
        """Return the expressions in terms of the inputs. Unless `observed`, data are drawn anew."""
        known = self._known if observed else self.free
        return replace_rvs_by_values(list(expressions), rvs_to_values=known)

    def log_densities(self) -> dict[str, Any]:
        """Return that of each random variable and potential, by name."""
        with without_c():
            terms = conditional_logp(self._known, warn_rvs=False)
        found = {rv.name: terms[value] for rv, value in self._known.items()}
        names = [potential.name for potential in self.graph.potentials]
        return found | dict(zip(names, self.values(self.graph.potentials), strict=True))

    def function(self, outputs: Sequence[Any], seed: Any = None) -> Callable[[Draws], list[Any]]:
        """Return a function from draws to each output's values, stacked along the draws."""
        # The rewrite's own cloning would copy the inputs too, in PyTensor 2.
        copies = clone_get_equiv(list(graph_inputs(outputs)), outputs, False, False)
        outputs = rewrite_graph([copies[own] for own in outputs], [], BY_NUMPY)
        used = set(ancestors(outputs))
        inputs = [value for value in self.free.values() if value in used]
        with without_c():
            compiled = pm.compile(inputs, outputs, random_seed=seed, on_unused_input="ignore")

        def run(draws: Draws) -> list[np.ndarray]:
            columns = [np.asarray(draws[value.name], value.dtype) for value in inputs]
            count, found = len(next(iter(draws.values()))), list[np.ndarray]()
            with without_c(), np.errstate(all="ignore"):
                for draw in range(count):
                    values = compiled(*(column[draw] for column in columns))
                    found = found or [np.empty((count, *v.shape), v.dtype) for v in values]
                    for stack, value in zip(found, values, strict=True):
                        stack[draw] = value
            return found

        return run


def trial_points(graph: pm.Model, count: int = 2) -> Draws:
    """Return values near the graph's initial point, where its expressions can be tried."""
    if not graph.free_RVs:
        return {"": np.zeros(count)}
    with without_c():
        near = make_initial_point_fn(
            model=graph, jitter_rvs=set(graph.free_RVs), return_transformed=False
        )
        points = [near(seed) for seed in range(count)]
    return {name: np.stack([point[name] for point in points]) for name in points[0]}


def tried(graph: pm.Model, expressions: Sequence[Any]) -> list[np.ndarray]:
    """Return the expressions' values at the `trial_points`."""
    given = Given(graph)
    outputs = given.values([pt.as_tensor(expression) for expression in expressions])
    return given.function(outputs, seed=0)(trial_points(graph))


class _HasStart:
    start: Any


@_support_point.register(_HasStart)
def _start_of(op: _HasStart, variable: Any, *inputs: Any) -> Any:
    return pt.as_tensor(op.start)


def starting_at(dist: Any, start: Any) -> Any:
    """Return the same distribution, with `start` for PyMC's initial point.

    PyMC's own way, ``initval``, would make `pm.do` and `compute_log_likelihood` refuse the graph.
    """
    kind = type(dist.owner.op)
    op: Any = object.__new__(type(kind.__name__, (_HasStart, kind), {"start": start}))
    vars(op).update(vars(dist.owner.op))
    return op.make_node(*dist.owner.inputs).outputs[dist.index]
