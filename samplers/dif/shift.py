"""The ML1 shift: of all the equivalent values of a DIF model, those with the least total DIF."""

from collections.abc import Iterator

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


def shifting(model: DIF) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield each focal group and factor, with the items that settle its shift."""
    linking = model.effects.linking(model.design)
    for group in np.flatnonzero(model.design.focal):
        for factor, loads in enumerate(model.factors.free.T):
            yield int(group), factor, loads & linking[:, group]


def shifted(model: DIF, variables: Variables) -> Variables:
    """Take step 2 of Algorithms 3 and 5, on values with any leading dimensions.

    With effects on the slopes, each group is first stretched by their median. Groups in a chain are
    placed one link after another.
    """
    for distance in range(1, model.design.steps.max() + 1):
        if "group_sd" in model.held:
            variables = model.stretched(
                variables, _medians(model, variables, "slope_dif", distance)
            )
        variables = model.moved(variables, _medians(model, variables, "dif", distance))
    for name in model.effect_names:  # the median item's, whatever the rounding
        variables[name] = np.where(np.abs(variables[name]) < _TIE, 0, variables[name])
    return variables


def _medians(model: DIF, variables: Variables, name: str, distance: int) -> np.ndarray:
    """Return the steps that leave the least of an effect, for the groups at this distance."""
    effect, slopes = variables[name], model.slopes_by_group(variables)
    step = np.zeros((*effect.shape[:-2], effect.shape[-1], model.n_factors))
    for group, factor, items in shifting(model):
        if model.design.steps[group] == distance:
            own = slopes[..., min(group, slopes.shape[-3] - 1), :, factor][..., items]
            values = effect[..., group][..., items]
            if name == "dif":
                values, weight = values / np.where(own == 0, 1, own), weight_of(own)
            else:  # halfway between the two groups' slopes, so that neither's noise sets the weight
                weight = weight_of(own * np.exp(-values / 2))
            step[..., group, factor] = weighted_median(values, weight)
    return step.reshape(variables["group_mean"].shape)


def ml1(model: DIF, draws: Result | xr.Dataset) -> xr.Dataset:
    """Move each draw of a DIF model to the equivalent values with the least total DIF.

    A group's mean rises by the c that minimises ``sum(abs(dif - slope * c))`` over its items, and
    its effects fall by ``slope * c``. With effects on the slopes, its SD is first stretched by
    their median. The factor's sign is aligned before that. ``ml1`` and ``nuts`` do this themselves;
    it is for draws from other samplers.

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
    variables |= {
        n: np.where(model.effects.known, variables[n], np.nan) for n in model.effect_names
    }
    moved = shifted(model, model.orient(variables))
    return given.assign({name: ((*leading, *dims[name]), moved[name]) for name in dims})
