"""The data and the state of the fiducial chain, as plain arrays.

An item with K chosen categories has K + 1 *cuts*: the phantom intercept +bound, its intercepts, and
the phantom -bound (Liu, 2015, section 3.5). A response lies between two neighbouring cuts.
"""

from typing import NamedTuple

import numpy as np

from ...zoo.graded import Graded

NOBODY = -1


class Design(NamedTuple):
    """Observed cells, sorted by item and then by category."""

    first_cut: np.ndarray  # item j owns cuts first_cut[j]:first_cut[j + 1]
    first_cell: np.ndarray  # cells first_cell[c]:first_cell[c + 1] lie just below cut c
    person: np.ndarray  # per cell, among the persons with a response
    bound: np.ndarray  # a scalar


class State(NamedTuple):
    slope: np.ndarray
    cut: np.ndarray
    ability: np.ndarray
    touching: np.ndarray  # 2 x cuts: the active cell, within its item, from below and from above
    angle: np.ndarray  # the size of proposals: one an item, then one for abilities


def design_of(model: Graded, bound: float) -> Design:
    cells = model.data._cells
    sizes = (model.outcome_of >= 0).sum(axis=1)
    cut_above = model.outcome_of[cells.item, cells.code] + cells.item
    first_cut = np.append(0, np.cumsum(sizes + 1))
    first_cell = np.append(0, np.cumsum(np.bincount(cut_above, minlength=first_cut[-1])))
    person = (np.cumsum(model.data.answered > 0) - 1)[cells.persons()]
    order = np.argsort(cut_above, kind="stable")
    return Design(first_cut, first_cell, person[order].astype(np.uint32), np.array(float(bound)))


def real_cuts(design: Design) -> np.ndarray:
    """The positions of the cuts that are intercepts."""
    phantoms = np.append(design.first_cut[:-1], design.first_cut[1:] - 1)
    return np.delete(np.arange(design.first_cut[-1]), phantoms)


def initial_state(
    model: Graded, design: Design, centre: np.ndarray, rng: np.random.Generator
) -> State:
    """A state inside the box, scattered around the free vector `centre`."""
    variables = model.constrain(centre + rng.uniform(-0.3, 0.3, len(centre)))
    slope, intercept = variables["slope"][:, 0], variables["intercept"]
    room = 0.9 * design.bound
    intercept /= np.maximum(1, np.nanmax(np.abs(intercept), axis=1, keepdims=True) / room)
    cut = np.full(design.first_cut[-1], -design.bound)
    cut[design.first_cut[:-1]] = design.bound
    cut[real_cuts(design)] = intercept[model.layout.has_data]

    # Scores from each response's mid-rank within its item, weighted by the slopes.
    sizes = np.diff(design.first_cell)
    item = np.repeat(np.arange(len(slope)), np.diff(design.first_cut))
    begin, end = (design.first_cell[design.first_cut[item + k]] for k in (0, 1))
    rank = (design.first_cell[:-1] + sizes / 2 - begin) / (end - begin) - 0.5
    score = np.bincount(design.person, np.repeat(slope[item] * rank, sizes))
    ability = 0.9 * score / (score.std() or 1) + 0.3 * rng.standard_normal(len(score))
    touching = np.full((2, len(cut)), NOBODY, np.int64)
    return State(np.clip(slope, -room, room), cut, ability, touching, np.ones(len(slope) + 1))
