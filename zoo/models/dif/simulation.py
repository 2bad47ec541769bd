"""Responses of several groups, drawn from the DIF model."""

from typing import Any

import numpy as np
import pandas as pd

from ...population.drawing import independent_abilities
from ...runtime.errors import InputError
from ..logistic import Logistic


def simulate(
    slope: Any,
    intercept: Any,
    dif: Any,
    *,
    persons: Any,
    seed: Any = None,
    group_mean: Any = 0.0,
    group_sd: Any = 1.0,
    factor_correlation: Any = None,
    ability: Any = None,
    return_ability: bool = False,
) -> Any:
    """Draw the responses of new persons, as a table of 0 and 1 with a last column ``group``.

    Parameters
    ----------
    slope, intercept, seed, factor_correlation, ability, return_ability
        As in `Logistic.simulate`. Each group's mean and SD are applied to `ability`.
    dif : array of shape (item, group), or (item,) for the second of two groups
        Groups are numbered from 0, unless this is a fit's labelled variable. NaN counts as 0.
    persons : int or list of int
        The total, which is split evenly, or each group's size.
    group_mean, group_sd : float, or array of shape (group,) or (group, factor)

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.DIF.simulate([1, 2], [0, 0], [0, 0.5], group_mean=[0, 1], persons=100, seed=1)
    >>> data["group"].value_counts().tolist()
    [50, 50]
    """
    items = Logistic.simulate(slope, intercept, persons=1).columns  # which checks both
    slope, labels = np.reshape(np.asarray(slope), (len(items), -1)), getattr(dif, "indexes", {})
    try:
        dif = np.nan_to_num(np.asarray(dif, dtype=float), posinf=np.nan, neginf=np.nan)
        dif = np.c_[np.zeros_like(dif), dif] if dif.ndim == 1 else dif
        n_groups = dif.shape[1]
        mean, sd = (
            np.broadcast_to(np.asarray(values, dtype=float).T, (slope.shape[1], n_groups)).T
            for values in (group_mean, group_sd)
        )
        even = np.ndim(persons) == 0
        sizes = (persons + np.arange(n_groups)[::-1]) // n_groups if even else list(persons)
        valid = dif.shape == (len(items), len(sizes)) and np.isfinite([dif.sum(), mean.sum()]).all()
    except (IndexError, TypeError, ValueError):
        valid = False
    if not (valid and (sd > 0).all()):
        raise InputError(
            "`dif` must have a row for each item and a column for each group. `group_mean`, a "
            "positive `group_sd` and `persons` must each be one number, or one for each group."
        )
    rng = np.random.default_rng(seed)
    options = {"seed": rng, "factor_correlation": factor_correlation, "return_ability": True}
    intercepts, own = np.asarray(intercept) + dif.T + mean @ slope.T, list[Any]([None] * n_groups)
    if ability is not None:
        everyone = independent_abilities(ability, (sum(sizes), slope.shape[1]), rng)
        own = np.split(everyone, np.cumsum(sizes)[:-1])
    parts = [
        Logistic.simulate(slope * sd[g], intercepts[g], persons=sizes[g], ability=own[g], **options)
        for g in range(n_groups)
    ]
    table = pd.concat([frame for frame, _ in parts], ignore_index=True).set_axis(items, axis=1)
    table["group"] = np.repeat(np.asarray(labels.get("group", range(n_groups))), sizes)
    abilities = np.vstack([mean[g] + sd[g] * drawn for g, (_, drawn) in enumerate(parts)])
    return (table, abilities) if return_ability else table
