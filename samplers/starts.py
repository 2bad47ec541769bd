"""Starting values from another fit, from random loadings, or from a simpler model's maximum."""

from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from ..posteriors.fitted import Fitted
from ..zoo.models.base import BaseModel
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from ..zoo.population.linear import anchoring
from ..zoo.runtime.compat import result_groups
from ..zoo.runtime.errors import InputError, whole_number

MAX_STARTS = 1000
_SPLIT_CORRELATION = 0.9  # between factors that start as copies of one
_MERGING = 50.0  # from a correlation of 0.999 to one of 0.9999995
_ADDED_FACTOR = 0.3  # the share of its guessed loadings with which an added factor starts


def started(model: ItemModel, seed: int, start: Any = None, starts: Any = 1) -> ItemModel:
    """Return a copy of the model that every method starts as `fit`'s arguments ask."""
    if start is None:
        first = [model.constrain(vector) for vector in model.starts()]
    else:
        fitted = opened(start, model)
        first = [start_from(model, fitted.model, fitted.model.parted(fitted.centre()))]
    others = random_starts(model, whole_number("starts", starts, 1, MAX_STARTS) - 1, seed)
    return model.changed(model._graph, chosen_starts=[*first, *others])


def opened(start: Any, model: BaseModel) -> Fitted:
    """Open the argument `start`, which must be a fit of a related model."""
    if "posterior" not in result_groups(start):
        raise InputError("`start` must be a result of `fit` or of `load`.")
    fitted = Fitted.of(start)
    if fitted.model.family != model.family:
        raise InputError(f"A {type(fitted.model).__name__} fit cannot be this model's `start`.")
    if not {*fitted.model.data.items} & {*model.data.items}:
        raise InputError(
            "`start` is a fit of other items: none has the name of one of the model's."
        )
    return fitted


def random_starts(model: ItemModel, number: int, seed: int) -> Iterator[Variables]:
    """Yield starts that owe nothing to the items' correlations. Most loadings are positive."""
    rng, free = np.random.default_rng([seed, 2]), model.factors.free
    attempts = max(family.attempts for family in model.items.families)
    for attempt in rng.integers(attempts, size=number).tolist():
        loading = free * rng.normal(0.4 / np.sqrt(free.sum(axis=1, keepdims=True)), 0.3, free.shape)
        yield model.start_at(loading, _equal(model, rng.uniform(0, 0.9)), attempt)


def from_simpler_models(
    model: ItemModel, higher: Callable[[ItemModel], Iterable[np.ndarray]]
) -> Iterator[np.ndarray]:
    """Yield a start at each vector of a simpler model that is `higher` than the model's maximum.

    The model contains the simpler ones, so its search has then missed its highest maximum.
    """
    for simpler in model.simpler():
        for vector in higher(simpler):
            yield model.start_vector(start_from(model, simpler, simpler.constrain(vector)))


def merging_stretch(model: ItemModel, vector: np.ndarray) -> np.ndarray:
    """Return what to multiply a vector and its limits by, so that factors on their bound merge.

    At the usual bound two factors correlate 0.999, which may fit a little worse than one factor.
    """
    stretch, is_on_bound = np.ones(len(vector)), np.abs(vector) >= model.layout.limits
    for row in model.layout.elements("factor_correlation") if model.factors.correlated else ():
        stretch[row[row >= 0]] = _MERGING if is_on_bound[row[row >= 0]].any() else 1
    return stretch


def start_from(model: ItemModel, source: ItemModel, values: Variables) -> Variables:
    """Return the model's variables, with the `values` of another model wherever the names match.

    An item of another formula, or with other categories, takes only its loadings. What the source
    lacks is guessed as usual.
    """
    given = _aligned(model, source, values | {"loading": source.loadings(values)})
    ours, theirs = _meanings(model), _meanings(source)
    is_same = np.array([theirs.get(item) == kind for item, kind in ours.items()])
    is_ordered = np.array([kind[0] and theirs.get(item, kind)[0] for item, kind in ours.items()])
    known = np.where((is_same | is_ordered)[:, None], given["loading"], np.nan)

    loading, correlation = model.guesses.solutions[0]
    agreement = loading.T @ np.nan_to_num(known)
    left, _, right = np.linalg.svd(agreement)
    signs = np.diag(np.where(agreement.diagonal() < 0, -1, 1))
    turn = left @ right if model.factors.anchors else signs  # of the guess, towards the source
    loading, correlation = loading @ turn, turn.T @ correlation @ turn
    if source.n_factors == 1 and model.factors.correlated:
        correlation = _equal(model, _SPLIT_CORRELATION)
    elif source.n_factors < model.n_factors and not model.factors.correlated:
        loading = loading * np.where(np.isnan(known).all(axis=0), _ADDED_FACTOR, 1)
    elif not np.isnan(given.get("factor_correlation", np.nan)).any():
        correlation = given["factor_correlation"]
    loading = np.where(np.isnan(known), loading, known)
    if model.factors.anchors:
        turn = anchoring(loading, model.factors.anchors)
        loading, given["slope"] = loading @ turn, given["slope"] @ turn

    start = model.start_at(loading, correlation)
    for name in start.keys() & given.keys() - {"factor_correlation"}:
        is_known = ~np.isnan(given[name].T) & (is_same if model.dims[name][0] == "item" else True)
        start[name] = np.where(is_known.T, given[name], start[name])
    return start


def _aligned(model: ItemModel, source: ItemModel, values: Variables) -> Variables:
    """Return the source's values in the model's shapes, with NaN for those that it lacks.

    Factors match by name, or else by position. A single factor becomes the model's general factor,
    or without one each of its factors. Slopes that the source's pattern leaves out are unknown.
    """
    ours, theirs = model.factors, source.factors
    place = [theirs.names.index(name) if name in theirs.names else -1 for name in ours.names]
    if source.n_factors == 1:
        general = np.flatnonzero(ours.free.all(axis=0))[:1]
        place = [0 if k in general or not len(general) else -1 for k in range(model.n_factors)]
    elif max(place) < 0 and not theirs.anchors:
        place = list(range(model.n_factors))
    numbers = np.arange(source.n_factors)
    coords = source.coords | {"factor": numbers, "other_factor": numbers}
    labels = model.coords | {"factor": place, "other_factor": place}
    dims, found = {"loading": ("item", "factor")}, {}
    for name in values.keys() & (model.layout.blocks.keys() | dims):
        before, after = ((one.dims | dims)[name] for one in (source, model))
        array = xr.DataArray(values[name], [(dim, list(coords[dim])) for dim in before])
        if name in ("slope", "loading"):
            array = array.where(theirs.free | bool(theirs.anchors))
        array = array.isel(dict.fromkeys({*before} - {*after}, 0))
        array = array.reindex({dim: list(labels[dim]) for dim in after if dim in before})
        array = array.expand_dims({dim: len(labels[dim]) for dim in {*after} - {*before}})
        found[name] = array.transpose(*after).values
    found["loading"] = np.where(ours.free | bool(ours.anchors), found["loading"], np.nan)
    return found


def _meanings(model: ItemModel) -> dict[str, tuple[Any, ...]]:
    """Return, by item, what must be equal for its parameters to mean the same in two models."""
    items = zip(model.data.items, model.items.by_item, model.items.possible, strict=True)
    return {
        item: (family.is_ordered, family.formula, *compress(model.data.categories[item], possible))
        for item, family, possible in items
    }


def _equal(model: ItemModel, correlation: float) -> np.ndarray:
    """Return a matrix with this correlation between all factors, if they correlate at all."""
    return np.where(np.eye(model.n_factors), 1, correlation * model.factors.correlated)
