"""The probabilities of an item model's cells, observed or not."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import expit, logit

from ...zoo.items.curves import Curves
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import chunks
from ..fitted import Fitted, stacked
from ..intervals import wald
from ..low_rank import LowRank
from .linearised import Joint, deviations
from .person_posterior import abilities
from .populations import SHIFT, STRETCH, anchored, by_group_and_draw

_CHUNK_VALUES = 2**21
_NODES = 15
_TINY = 1e-12
_STEP = 1e-6  # in standard errors


def predictions(
    fitted: Fitted, person: np.ndarray, item: np.ndarray, prob: float, variance: str | None
) -> dict[str, Any]:
    """Return the columns for some cells. With more than two categories they are cells x those."""
    model = fitted.model
    width = model.items.possible.shape[1]
    found = np.empty((3, len(person), 1 if width == 2 else width))
    rows, place = np.unique(person, return_inverse=True)
    if len(rows):
        persons, draws = abilities(fitted, rows, None, 1)
        for members, curves, items in _items_by_group(fitted, draws):
            (at,) = np.nonzero(np.isin(person, members))
            for span in chunks(len(at), _CHUNK_VALUES // (items.shared[0].size + width * _NODES)):
                who, what = place[at[span]], item[at[span]]
                found[:, at[span]] = _of_cells(persons.at(who), curves.at(what), items.at(what))
    probability, centre, se = found[..., 0] if width == 2 else found
    # An optimiser may leave an item's slopes undetermined.
    free = model.factors.free & ~model.is_fixed[:, None] & ~model.items.in_ability[:, None]
    is_unknown = (np.isnan(np.array(fitted.estimate.get("slope_se", 0))) & free).any(axis=1)[item]
    se[is_unknown] = np.nan
    ends = {end: expit(wald(centre, se, prob)[end]) for end in ("lower", "upper")}
    note = np.array(["", "item without standard errors"], object)[is_unknown * 1]
    return {"probability": probability, **ends, "logit": centre, "se": se, "note": note}


def _items_by_group(
    fitted: Fitted, draws: Variables | None
) -> Iterator[tuple[np.ndarray, Curves, Joint]]:
    """Yield each group's persons, its curves on the unrotated factors, and their local parameters.

    Those share their columns with the `abilities` that come from the same `draws`.
    """
    model, centre = fitted.model, fitted.centre()
    if draws is None:
        covariance, curves = LowRank.of(model, fitted.estimate), model.curves_on_factors(centre)
        moved = model.constrain(model.unconstrain(centre) + _STEP * covariance.directions())
        near = model.curves_on_factors(moved := anchored(model, stacked(centre, moved)))
        slope = near.slope / moved[STRETCH][:, None]
        near = near._replace(slope=slope).shifted(-(slope * moved[SHIFT][:, None]).sum(axis=-1))
        local = np.nan_to_num(near.local(), posinf=0, neginf=0)
        steps = (local[1:] - local[0]) / _STEP
        joint = Joint.of_steps(curves.local(), steps, covariance.within.shape[1])
        yield np.arange(len(model.data.persons)), curves, joint
        return
    for each in by_group_and_draw(model, anchored(model, stacked(centre, draws)), model.data):
        slopes = [part.curves.slope @ np.linalg.inv(part.axes) for part in each]
        curves, *drawn = (
            part.curves._replace(slope=slope).shifted(-slope @ part.mean)
            for part, slope in zip(each, slopes, strict=True)
        )
        local = np.nan_to_num([draw.local() for draw in drawn], posinf=0, neginf=0)
        yield each[0].rows, curves, Joint.of_steps(curves.local(), deviations(local), 0)


def _of_cells(persons: Joint, curves: Curves, items: Joint) -> np.ndarray:
    """Return the probability, its logit at the estimates and that logit's error, by cell and
    category. All arguments have a row for each cell; of two categories only the higher is given."""
    slope, size = curves.slope, curves.slope.shape[1]
    term = (slope * persons.mean).sum(axis=1, keepdims=True)
    spread = np.einsum("ca,cab,cb->c", slope, persons.within, slope)[:, None]
    node, weight = np.polynomial.hermite_e.hermegauss(_NODES)
    terms, weight = term + np.sqrt(spread) * node, weight / weight.sum()
    if curves.local().shape[1] == size + 1:  # the plain logistic curve, whose logit is exact
        centre, by_term = term + curves.cut[:, 1:2], np.ones_like(term)
        probability = expit(terms + curves.cut[:, 1:2]) @ weight[:, None]
        by_shape = by_term[..., None]
    else:
        shown = np.eye(curves.cut.shape[1] - 1)[int(curves.cut.shape[1] == 3) :]
        probability = curves.probabilities(terms) @ weight @ shown.T
        chance = (curves.probabilities(term)[..., 0] @ shown.T).clip(_TINY, 1 - _TINY)
        centre, scale = logit(chance), 1 / (chance * (1 - chance))
        by_term = curves.by_term(term)[..., 0] @ shown.T * scale
        features = np.tile(shown, (len(term), 1, 1))
        by_shape = curves.by_shape(term, features)[..., 0] * scale[..., None]
    by_local = np.concatenate([by_term[..., None] * persons.mean[:, None], by_shape], axis=2)
    shared = by_term[..., None] * (slope[:, None] @ persons.shared) + by_local @ items.shared
    # The product of two errors, in the slope and in the ability, has a variance too.
    of_slope = items.within[:, :size, :size] + items.shared[:, :size] @ items.shared[:, :size].mT
    spread = spread + (of_slope * persons.within).sum(axis=(1, 2))[:, None]
    variance = by_term**2 * spread + (by_local @ items.within * by_local).sum(axis=2)
    variance += (shared**2).sum(axis=2)
    return np.stack([probability, centre, np.sqrt(variance)])
