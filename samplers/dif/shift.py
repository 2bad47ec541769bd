"""The ML1 shift: of all the equivalent values of a DIF model, those with the least total DIF."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...zoo.items.mixture import SLOPE_LIMIT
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


def shifting(model: DIF) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each focal group and factor, with the items that settle its shift."""
    linking = model.effects.linking(model.design)
    for group in np.flatnonzero(model.design.focal):
        for factor, loads in enumerate(model.factors.free.T):
            yield int(group), factor, loads & linking[:, group]


def shifted(model: DIF, variables: Variables) -> Variables:
    """Step 2 of Algorithms 3 and 5, on values with any leading dimensions."""
    slope, dif = variables["slope"], variables["dif"]
    step = np.zeros((*slope.shape[:-2], dif.shape[-1], model.n_factors))
    for group, factor, items in shifting(model):
        own = slope[..., factor][..., items]
        ratio = dif[..., group][..., items] / np.where(own == 0, 1, own)
        step[..., group, factor] = weighted_median(ratio, weight_of(own))
    moved = model.moved(variables, step.reshape(variables["group_mean"].shape))
    moved["dif"][np.abs(moved["dif"]) < _TIE] = 0  # the median item's, whatever the rounding
    return moved


def ml1(model: DIF, draws: Result | xr.Dataset) -> xr.Dataset:
    """Move each draw of a DIF model to the equivalent values with the least total DIF.

    A group's mean rises by the c that minimises ``sum(abs(dif - slope * c))`` over its items, and
    its effects fall by ``slope * c``. The factor's sign is aligned first. ``ml1`` and ``nuts`` do
    this themselves; it is for draws from other samplers.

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
    if "ml1" in model.refusals:
        raise InputError(model.refusals["ml1"])
    given = draws if isinstance(draws, xr.Dataset) else result_groups(draws).get("posterior")
    dims = {name: model.dims[name] for name in model.constrain(model.starts()[0])}
    if given is None or (absent := [name for name in dims if name not in given]):
        lacks = "" if given is None else f"; it lacks {listing(absent)}"
        raise InputError(
            f"`draws` must be a result or a Dataset with the model's variables{lacks}."
        )
    try:
        given = given.sel({dim: model.coords[dim] for own in dims.values() for dim in own})
        leading = [dim for dim in given["slope"].dims if dim not in dims["slope"]]
        variables = {n: given[n].transpose(*leading, *own).values for n, own in dims.items()}
    except (KeyError, ValueError):
        raise InputError("The draws must have the model's own items, groups and factors.") from None
    variables["dif"] = np.where(model.effects.known, variables["dif"], np.nan)
    moved = shifted(model, model.orient(variables))
    return given.assign({name: ((*leading, *dims[name]), moved[name]) for name in dims})
