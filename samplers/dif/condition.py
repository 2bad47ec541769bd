"""Whether so many items show DIF that the fair ones may not be the majority.

Every shift needs the items without DIF to outweigh those that favour either side (Li, 2022,
Corollary IV.2). Shifted estimates always look as if they did: when most items favour one group, the
shift calls them fair, and the rest are flagged in the other direction. So a large share is the only
sign that there can be.
"""

import numpy as np

from ...zoo.models.dif import DIF
from ...zoo.parameters.blocks import Variables
from .shift import shifting, weight_of

_ERRORS = 1.96
_WIDTH = 1.2  # of a cluster, in standard errors
# Shares of the slopes' total size. An L1 penalty is pulled long before the majority is in doubt.
_MOST_FOR_L1, _MOST_IN_ALL = 1 / 3, 1 / 2


def doubts(
    model: DIF, centre: Variables, errors: Variables, one_way: float = _MOST_FOR_L1
) -> list[str]:
    """Effects are judged from each group's largest cluster of items.

    Between two clusters of about equal weight, the shift makes all their effects look small.
    """
    se = np.where(errors["dif"] > 0, errors["dif"], np.inf)
    step = np.zeros((se.shape[1], model.n_factors))
    for group, factor, items in shifting(model, model.effects.linking):
        slope, dif = centre["slope"][items, factor], centre["dif"][items, group]
        places = dif / np.where(slope == 0, 1, slope)
        gaps = (dif - places[:, None] * slope) / se[items, group]
        kernels = np.exp(-((gaps / _WIDTH) ** 2) / 2) * weight_of(slope)
        step[group, factor] = np.average(places, weights=max(kernels, key=np.sum))
    moved = model.within.moved(centre, step)
    found = too_dense(model, moved, np.abs(moved["dif"]) > _ERRORS * se, one_way)
    if "group_sd" in model.shifts:
        shown = np.abs(centre["slope_dif"]) > _ERRORS * errors["slope_dif"]
        steepness = {"slope": np.abs(centre["slope"]), "dif": centre["slope_dif"]}
        groups, most = _dense(model, steepness, shown, one_way)
        found += [
            f"In the group {groups}, up to {most:.0%} of the slopes show DIF. "
            "Without anchors, most must be fair; if they are not, the group's SD is wrong and so "
            "are the flags. Refit with the items that you trust as `anchors`."
        ] * bool(most)
    return found


def too_dense(
    model: DIF, centre: Variables, shown: np.ndarray, one_way: float = _MOST_FOR_L1
) -> list[str]:
    """`shown` marks the items x groups that show DIF in their intercepts."""
    groups, most = _dense(model, centre, shown, one_way)
    return [
        f"The ML1 condition is doubtful for the group {groups}: "
        f"up to {most:.0%} of the items, weighted by their slopes, show DIF. "
        "Without anchors, most items must be fair; if they are not, the group's mean is wrong and "
        "so are the flags. Differences between items' effects over slopes still hold."
    ] * bool(most)


def _dense(model: DIF, centre: Variables, shown: np.ndarray, one_way: float) -> tuple[str, float]:
    """Name the groups in which too much DIF is `shown`, and return the largest share, or 0."""
    slope = np.sign(centre["slope"]) * weight_of(centre["slope"])
    slope = slope[:, None] * model.effects.linking[..., None] * model.has_mean
    favour = np.where(shown, np.sign(centre["dif"]), 0)[..., None] * slope
    total = np.maximum(np.abs(slope).sum(axis=0), 1e-300)
    up, down = (np.maximum(side * favour, 0).sum(axis=0) / total for side in (1, -1))
    dense = ((np.maximum(up, down) > one_way) | (up + down > _MOST_IN_ALL)).any(axis=1)
    return model.effects.groups_in(dense), (up + down)[dense].max(initial=0)
