"""Responses of several groups, drawn from the DIF model."""

from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...population.drawing import independent_abilities
from ...runtime.errors import InputError
from ..item_model.simulation import simulate as of_one_group, true_items

GROUP_VARIABLES = ("dif", "slope_dif", "group_mean", "group_sd")


def simulate(
    slope: Any,
    intercept: Any = None,
    dif: Any = None,
    *,
    persons: Any,
    seed: Any = None,
    group_mean: Any = 0.0,
    group_sd: Any = 1.0,
    factor_correlation: Any = None,
    ability: Any = None,
    return_ability: bool = False,
    types: Any = None,
    slope_dif: Any = None,
    **others: Any,
) -> Any:
    """Draw the responses of new persons, as a table of categories with a last column ``group``.

    Parameters
    ----------
    slope, intercept, seed, factor_correlation, ability, return_ability
        As in `Logistic.simulate`. Each group's mean and SD are applied to `ability`.
    dif : array of shape (item, group), or (item,) for the second of two groups
        Groups are numbered from 0, unless this is a fit's labelled variable. NaN counts as 0.
    persons : int or list of int
        The total, which is split evenly, or each group's size.
    group_mean, group_sd : float, or array of shape (group,) or (group, factor)
    types, **others
        As in `ItemModel.simulate`, for other items than the 2PL.
    slope_dif : array, optional
        The logs of the slopes' ratios, laid out as `dif`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.DIF.simulate([1, 2], [0, 0], [0, 0.5], group_mean=[0, 1], persons=100, seed=1)
    >>> data["group"].value_counts().tolist()
    [50, 50]
    """
    if types is None and np.ndim(intercept) == 1:
        types, others = "4pl", {"guessing": 0.0, "ceiling": 1.0} | others
    items, mixed, values = true_items(types, {"slope": slope, "intercept": intercept} | others)
    mixed.require_locations()
    slope, kinds = values["slope"], [family.key for family in mixed.by_item]
    labels = getattr(dif, "indexes", {})
    dif, slope_dif, mean, sd = true_groups(slope.shape, dif, slope_dif, group_mean, group_sd)
    n_groups, rng = len(mean), np.random.default_rng(seed)
    is_total = isinstance(persons, Real)
    sizes = (persons + np.arange(n_groups)[::-1]) // n_groups if is_total else persons
    if np.shape(sizes) != (n_groups,):
        raise InputError("`persons` must be one number, or one for each group.")
    given, parts = list[Any]([None] * n_groups), []
    if ability is not None:
        everyone = independent_abilities(ability, (sum(sizes), slope.shape[1]), rng)
        given = np.split(everyone, np.cumsum(sizes)[:-1])
    for g, size in enumerate(sizes):
        steep = slope * np.exp(slope_dif[:, [g]])
        term = dif[:, g] + steep @ mean[g]
        standard = values | mixed.shifted(values, term) | {"slope": steep * sd[g]}
        standard |= {"factor_correlation": factor_correlation, "ability": given[g], "seed": rng}
        parts.append(of_one_group(**standard, types=kinds, persons=size, return_ability=True))
    table = pd.concat([frame for frame, _ in parts], ignore_index=True).set_axis(items, axis=1)
    table["group"] = np.repeat(np.asarray(labels.get("group", range(n_groups))), sizes)
    abilities = np.vstack([mean[g] + sd[g] * drawn for g, (_, drawn) in enumerate(parts)])
    return (table, abilities) if return_ability else table


def true_groups(
    shape: Any, dif: Any, slope_dif: Any = None, group_mean: Any = 0.0, group_sd: Any = 1.0
) -> tuple[np.ndarray, ...]:
    """Check them against the slopes' `shape`, and return items x groups or groups x factors."""
    with suppress(IndexError, TypeError, ValueError):
        dif = _by_group(dif)
        slope_dif = 0 * dif + (0 if slope_dif is None else _by_group(slope_dif))
        mean, sd = (
            np.broadcast_to(np.asarray(values, dtype=float).T, (shape[1], dif.shape[1])).T
            for values in (group_mean, group_sd)
        )
        is_valid = np.isfinite(slope_dif.sum() + mean.sum()) and (sd > 0).all()
        if is_valid and dif.shape == (shape[0], len(mean)):
            return dif, slope_dif, mean, sd
    raise InputError(
        "`dif` and `slope_dif` must have a row for each item and a column for each group. "
        "`group_mean` and a positive `group_sd` must each be one number, or one for each group."
    )


def _by_group(effects: Any) -> np.ndarray:
    """Return items x groups, with 0 for NaN. A vector is for the second of two groups."""
    found = np.nan_to_num(np.asarray(effects, dtype=float), posinf=np.nan, neginf=np.nan)
    return np.c_[np.zeros_like(found), found] if found.ndim == 1 else found
