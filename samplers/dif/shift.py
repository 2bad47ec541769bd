"""The ML1 shift: of all the equivalent values of a DIF model, those with the least total DIF."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from ...zoo.items.mixed_types import SLOPE_LIMIT
from ...zoo.models.dif import DIF
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.compat import Result, result_groups
from ...zoo.runtime.errors import InputError, listing

_TIE = 1e-12  # of the total weight


def weighted_median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the c that minimises sum(weights * |values - c|) along the last axis.

    Where the weights split exactly in half, a whole interval does, and c is its middle.
    """
    order = np.argsort(values, axis=-1)
    below = np.cumsum(np.take_along_axis(weights, order, -1), axis=-1)
    half = below[..., -1:] / 2
    ends = [np.argmax(below >= half * (1 + side * _TIE), axis=-1) for side in (-1, 1)]
    ranks = np.stack(ends, axis=-1)
    return np.take_along_axis(values, np.take_along_axis(order, ranks, -1), -1).mean(axis=-1)


def weight_of(slope: np.ndarray) -> np.ndarray:
    """A slope that ran to its bound stands for infinity, and would settle the shift alone."""
    return np.where(np.abs(slope) < SLOPE_LIMIT * (1 - 1e-6), np.abs(slope), _TIE)


def shifting(model: DIF, links: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield each group that has `links` and each factor, with the items that settle its shift."""
    for group in np.flatnonzero(links.any(axis=0)):
        for factor in np.flatnonzero(model.has_mean):
            yield int(group), int(factor), model.placing[:, factor] & links[:, group]


def shifted(model: DIF, variables: Variables) -> Variables:
    """Take step 2 of Algorithms 3 and 5, on values with any leading dimensions.

    With effects on the slopes, each group is first stretched by their median.
    """
    variables = model.within.placed(variables, partial(_medians, model), "group_sd" in model.shifts)
    for name in model.effects.names:  # the median item's, whatever the rounding
        variables[name] = np.where(np.abs(variables[name]) < _TIE, 0, variables[name])
    return variables


def _medians(model: DIF, variables: Variables, name: str, links: np.ndarray) -> np.ndarray:
    """Return the steps that leave the least of an effect."""
    effect, slopes = variables[name], model.within.slopes(variables)
    step = np.zeros((*effect.shape[:-2], effect.shape[-1], model.n_factors))
    for group, factor, items in shifting(model, links):
        slope = slopes[..., min(group, slopes.shape[-3] - 1), :, factor][..., items]
        values = effect[..., group][..., items]
        if name == "dif":
            values, weight = values / np.where(slope == 0, 1, slope), weight_of(slope)
        else:  # halfway between the two groups' slopes, so that neither's noise sets the weight
            weight = weight_of(slope * np.exp(-values / 2))
        step[..., group, factor] = weighted_median(values, weight)
    return step


def ml1(model: DIF, draws: Result | xr.Dataset) -> xr.Dataset:
    """Move each draw of a DIF model to the equivalent values with the least total DIF.

    A group's mean rises by the c that minimises ``sum(abs(dif - slope * c))`` over its items, and
    its effects fall by ``slope * c``. With effects on the slopes, its SD is first stretched by
    their median. The factor's sign is aligned before that. The method ``ml1`` does this itself;
    it is for draws from samplers.

    Parameters
    ----------
    model : DIF
        Without anchors, and with each item on one factor.
    draws : result or xarray.Dataset
        From `pm.sample` on ``model.pymc``, or any values of the model's variables.

    Returns
    -------
    xarray.Dataset
        The same variables and dimensions, shifted.

    Examples
    --------
    >>> import itemzoo as iz
    >>> model = iz.DIF(iz.datasets.verbal_aggression().replace(2, 1), group="gender")
    >>> draws = iz.ml1(model, iz.fit(model, draws=100, seed=1))
    >>> int((draws["dif"].sel(group="male") == 0).sum())  # one item in each draw
    100

    References
    ----------
    Li, C. (2022). Statistical estimation and inference for large-scale categorical data,
    Algorithms 3 and 5.
    """
    if not isinstance(model, DIF):
        raise InputError(f"`ml1` takes a DIF model first; got {type(model).__name__}.")
    model.check_method("ml1", ignore_edits=True)
    given = draws if isinstance(draws, xr.Dataset) else result_groups(draws).get("posterior")
    dims = {name: model.dims[name] for name in model.stored}
    if given is None or (absent := [name for name in dims if name not in given]):
        lacks = "" if given is None else f"; it lacks {listing(absent)}"
        raise InputError(
            f"`draws` must be a result or a Dataset with the model's variables{lacks}."
        )
    try:
        given = given.sel({dim: model.coords[dim] for names in dims.values() for dim in names})
        leading = [dim for dim in given["slope"].dims if dim not in dims["slope"]]
        variables = {n: given[n].transpose(*leading, *dims[n]).values for n in dims}
    except (KeyError, ValueError):
        raise InputError("The draws must have the model's own items, groups and factors.") from None
    for name in model.effects.names:
        variables[name] = np.where(model.effects.known, variables[name], np.nan)
    moved = shifted(model, model.orient(variables))
    return given.assign({name: ((*leading, *dims[name]), moved[name]) for name in dims})
