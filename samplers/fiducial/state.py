"""The data and the state of the fiducial chains, as plain arrays.

An item with K chosen categories has K + 1 *cuts*: the phantom intercept +bound, its intercepts, and
the phantom -bound (Liu, 2015, section 3.5). A response lies between two neighbouring cuts.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.integration.abilities.laplace import frame_of
from ...zoo.models.item_model.model import ItemModel

NOBODY = -1

# The bits of `State.touch`: a cell's constraint is active at the cut above it, or at the one below.
ABOVE, BELOW = 1, 2


class Design(NamedTuple):
    """Observed cells, sorted by item and then by category."""

    first_cut: np.ndarray  # item j owns cuts first_cut[j]:first_cut[j + 1]
    first_cell: np.ndarray  # cells first_cell[c]:first_cell[c + 1] lie just below cut c
    person: np.ndarray  # per cell, among the persons with a response
    first_slope: np.ndarray  # item j owns free slopes first_slope[j]:first_slope[j + 1]
    factor: np.ndarray  # per free slope
    bound: np.ndarray  # a scalar


class Point(NamedTuple):
    slope: np.ndarray
    cut: np.ndarray
    ability: np.ndarray  # factors x persons


class State(NamedTuple):
    """An item has as many *pins* as free slopes: the conditions that fix them at its vertex.

    A pin's normal is one person's abilities less another's, or a face of the box.
    """

    slope: np.ndarray
    cut: np.ndarray
    ability: np.ndarray
    touch: np.ndarray  # per cell
    pin: np.ndarray  # two persons or NOBODY, and 0 or a face: plus or minus the slope's number
    multiplier: np.ndarray  # per pin: its share in the direction that the vertex is extreme in
    angle: np.ndarray  # the size of proposals: one an item, then one for abilities
    weight: np.ndarray  # per cell: the usual curvature of its log density
    direction: np.ndarray  # factors x axes; see `correlations`


def design_of(model: ItemModel, bound: float) -> Design:
    cells, free = model.data.cells, model.factors.free
    sizes = (model.outcome_of >= 0).sum(axis=1)
    cut_above = model.outcome_of[cells.item, cells.code] + cells.item
    first_cut = np.append(0, np.cumsum(sizes + 1))
    person = (np.cumsum(model.data.answered > 0) - 1)[cells.persons()]
    return Design(
        first_cut,
        first_cell=np.append(0, np.cumsum(np.bincount(cut_above, minlength=first_cut[-1]))),
        person=person[np.argsort(cut_above, kind="stable")].astype(np.uint32),
        first_slope=np.append(0, np.cumsum(free.sum(axis=1))),
        factor=np.nonzero(free)[1].copy(),
        bound=np.array(float(bound)),
    )


def is_intercept(design: Design) -> np.ndarray:
    """Mark the cuts that are not phantoms."""
    return ~np.isin(np.arange(design.first_cut[-1]), [design.first_cut, design.first_cut - 1])


def initial_point(
    model: ItemModel, design: Design, centre: np.ndarray, rng: np.random.Generator
) -> tuple[Point, np.ndarray]:
    """Return parameters inside the box, scattered around the free vector `centre`, with abilities
    from the normal approximation to their posterior; and the factors' directions."""
    variables = model.constrain(centre + rng.uniform(-0.3, 0.3, len(centre)))
    room, intercept = 0.9 * design.bound, variables["intercept"]
    intercept = intercept.reshape(len(intercept), -1)  # a view, for binary items too
    variables["slope"] = np.clip(variables["slope"], -room, room)
    intercept /= np.maximum(1, np.nanmax(np.abs(intercept), axis=1, keepdims=True) / room)
    cut = np.full(design.first_cut[-1], -design.bound)
    cut[design.first_cut[:-1]] = design.bound
    cut[is_intercept(design)] = intercept[~np.isnan(intercept)]
    cells = model.data.cells.of(np.flatnonzero(model.data.answered))
    mode, root, *_ = frame_of(model.curves(variables).contiguous(), cells)
    ability = mode + np.einsum("ide,ie->id", root, rng.standard_normal(mode.shape))
    direction = np.ascontiguousarray(model.factors.root(variables))
    return Point(variables["slope"][model.factors.free], cut, direction @ ability.T), direction
