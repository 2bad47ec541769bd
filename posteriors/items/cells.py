"""The probabilities of an item model's cells, observed or not."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from ...zoo.items.curves import Curves
from ...zoo.runtime.errors import InputError, listing
from ..fitted import Fitted
from ..intervals import wald
from .joint import abilities, items_by_group
from .linearised import Joint

_CHUNK_VALUES = 2**21
_NODES = 15
_TINY = 1e-12


def predictions(
    fitted: Fitted, person: np.ndarray, item: np.ndarray, prob: float, variance: str | None
) -> dict[str, Any]:
    """Return the columns for some cells. With more than two categories they are cells x those."""
    model = fitted.model
    if model.items.custom:
        names = listing(np.array(model.data.items)[model.items.is_custom])
        raise InputError(f"`predict` cannot follow a type of your own, which {names} has.")
    width = model.items.possible.shape[1]
    found = np.empty((3, len(person), 1 if width == 2 else width))
    rows, place = np.unique(person, return_inverse=True)
    if len(rows):
        persons = abilities(fitted, rows, None)
        for members, curves, items in items_by_group(fitted):
            (at,) = np.nonzero(np.isin(person, members))
            for some in np.array_split(
                at, 1 + len(at) * (items.shared[0].size + width * _NODES) // _CHUNK_VALUES
            ):
                found[:, some] = _of_cells(
                    persons.at(place[some]), curves.at(item[some]), items.at(item[some])
                )
    probability, centre, se = found[..., 0] if width == 2 else found
    is_unknown = _without_errors(fitted)[item]
    se[is_unknown] = np.nan
    ends = wald(centre, se, prob)
    columns = {
        "probability": probability,
        "lower": expit(ends["lower"]),
        "upper": expit(ends["upper"]),
    }
    note = np.array(["", "item without standard errors"], object)[is_unknown * 1]
    return columns | {"logit": centre, "se": se, "note": note}


def _without_errors(fitted: Fitted) -> np.ndarray:
    """Mark the items whose slopes an optimiser left undetermined."""
    estimate, free = fitted.estimate, fitted.model.layout.blocks["slope"].is_free
    return (
        (np.isnan(estimate["slope_se"].values) & free).any(axis=1)
        if "slope_se" in estimate
        else np.zeros(len(free), bool)
    )


def _of_cells(persons: Joint, curves: Curves, items: Joint) -> np.ndarray:
    """Return the probability, its logit at the estimates and that logit's error, by cell and
    category. All arguments have a row for each cell; of two categories only the higher is given."""
    slope, size = curves.slope, curves.slope.shape[1]
    term = (slope * persons.mean).sum(axis=1, keepdims=True)
    spread = np.einsum("ca,cab,cb->c", slope, persons.own, slope)[:, None]
    node, weight = np.polynomial.hermite_e.hermegauss(_NODES)
    terms, weight = term + np.sqrt(spread) * node, weight / weight.sum()
    if curves.local().shape[1] == size + 1:  # the plain logistic curve, whose logit is exact
        centre, by_term = term + curves.cut[:, 1:2], np.ones_like(term)
        probability, by_shape = (
            expit(terms + curves.cut[:, 1:2]) @ weight[:, None],
            by_term[..., None],
        )
    else:
        shown = np.eye(curves.cut.shape[1] - 1)[int(curves.cut.shape[1] == 3) :]
        probability = curves.probabilities(terms) @ weight @ shown.T
        chance = (curves.probabilities(term)[..., 0] @ shown.T).clip(_TINY, 1 - _TINY)
        centre, scale = logit(chance), 1 / (chance * (1 - chance))
        by_term = curves.by_term(term)[..., 0] @ shown.T * scale
        by_shape = (
            curves.by_shape(term, np.tile(shown, (len(term), 1, 1)))[..., 0] * scale[..., None]
        )
    by_local = np.concatenate([by_term[..., None] * persons.mean[:, None], by_shape], axis=2)
    shared = by_term[..., None] * (slope[:, None] @ persons.shared) + by_local @ items.shared
    # The product of two errors, in the slope and in the ability, has a variance too.
    of_slope = items.own[:, :size, :size] + items.shared[:, :size] @ items.shared[:, :size].mT
    spread = spread + (of_slope * persons.own).sum(axis=(1, 2))[:, None]
    variance = (
        by_term**2 * spread
        + (by_local @ items.own * by_local).sum(axis=2)
        + (shared**2).sum(axis=2)
    )
    return np.stack([probability, centre, np.sqrt(variance)])
