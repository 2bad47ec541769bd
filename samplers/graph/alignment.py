"""Turning a graph's draws to one of the reflections that its density cannot tell apart.

The model says where its own variables should go. What else must turn with them, such as a
hyperprior's mean, is found by trying: the density has to stay the same.
"""

from collections.abc import Callable
from itertools import combinations, islice

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from ...posteriors.intervals import spread_evenly
from ...zoo.data.association import main_axis, mostly_positive
from ...zoo.distribution import NormalResponseRV, curve_of
from ...zoo.models.base import BaseModel
from ...zoo.models.custom import response_in
from ...zoo.runtime.graphs import Draws, Given

_TRIED_DRAWS = 8
_MOST_SUBSETS = 512


def stored_values(model: BaseModel, given: Given) -> Callable[[Draws], Draws]:
    """Return a function from the graph's free draws to the model's own variables."""
    others = [name for name in model.stored if given.graph[name] not in given.free]
    evaluate = others and given.function(given.values([given.graph[name] for name in others]))

    def values(free: Draws) -> Draws:
        found = free | (dict(zip(others, evaluate(free), strict=True)) if evaluate else {})
        return {name: found[name] for name in model.stored}

    return values


def as_one_chain(model: BaseModel, draws: Draws) -> xr.Dataset:
    return xr.Dataset({n: (("chain", "draw", *model.dims[n]), v[None]) for n, v in draws.items()})


def aligned(model: BaseModel, given: Given, free: Draws) -> Draws:
    """Return the free draws aligned; or as they are, if no reflection keeps the density."""
    if model.stored:
        measure = stored_values(model, given)
        wanted = model.orient(now := measure(free))
        raw = xr.Dataset(model.raw_variables(as_one_chain(model, wanted)))
        moved = wanted | {str(name): values.values[0] for name, values in raw.items()}
    elif isinstance(response_in(given.graph).owner.op, NormalResponseRV):
        measure, moved = _rises(given), {}
        axis = main_axis((now := measure(free))["rise"])
        signs = np.where(now["rise"] @ axis * mostly_positive(axis) < 0, -1, 1)
        wanted = {"rise": now["rise"] * signs[:, None]}
    else:
        return free
    if not (turned := _differs(now, wanted)).any():
        return free
    others = [n for n, values in free.items() if n not in moved and values.dtype.kind == "f"]
    proposed = {name: moved.get(name, values) for name, values in free.items()}
    if not (model.is_edited or model.graph_priors):
        return free if model.priors_orient() else proposed

    some = np.flatnonzero(turned)[spread_evenly(turned.sum(), _TRIED_DRAWS)]
    density = given.function([sum(term.sum() for term in given.log_densities().values())])
    before = density(_rows(free, some))[0]
    subsets = (each for size in range(len(others) + 1) for each in combinations(others, size))
    for names in islice(subsets, _MOST_SUBSETS):
        trial = _rows(proposed, some) | {name: -free[name][some] for name in names}
        same = np.allclose(density(trial)[0], before, rtol=0, atol=1e-3)
        if same and not _differs(measure(trial), _rows(wanted, some), 1e-4).any():
            return proposed | {n: np.where(turned, -free[n].T, free[n].T).T for n in names}
    return free


def _rises(given: Given) -> Callable[[Draws], Draws]:
    """Return a function that gives how far each item's mean response rises with ability."""
    table = given.values(curve_of(response_in(given.graph))[:1])[0]
    score = (pt.exp(table) * pt.arange(table.shape[1])[:, None]).sum(axis=1)
    low = table.shape[2] // 3
    evaluate = given.function([score[:, table.shape[2] - 1 - low] - score[:, low]])
    return lambda free: {"rise": evaluate(free)[0]}


def _differs(one: Draws, other: Draws, tolerance: float = 1e-8) -> np.ndarray:
    """Return whether each draw differs."""
    gaps = (np.abs(one[name] - other[name]).reshape(len(one[name]), -1) for name in one)
    return np.any([(gap > tolerance).any(axis=1) for gap in gaps], axis=0)


def _rows(draws: Draws, rows: np.ndarray) -> Draws:
    return {name: values[rows] for name, values in draws.items()}
