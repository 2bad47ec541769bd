"""GVEM from a model's starts: for its own sake, or to start an exact method."""

import numpy as np

from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.errors import InputError
from .ascent import MAX_ITERATIONS, ROUGH_TOLERANCE, Climb
from .cycle import Batches, Objective
from .state import Persons, Rules, State, some_patterns

_MOST_PERSONS = 4096
_MOST_CYCLES = 30
_VANISHED = 0.02  # the root mean square of a direction's slopes


def objective_of(model: ItemModel, **rules: bool) -> Objective:
    """Return Cho's objective for binary items, and otherwise that for ordered categories."""
    if model.items.possible.shape[1] == 2:
        return Objective.of(model, **rules)
    from .ordinal import OrdinalObjective

    if not model.penalty.is_flat():
        raise InputError("`gvem` can use a prior on the intercepts only if all items are binary.")
    return OrdinalObjective.of(model, **rules)


def advanced(model: ItemModel, start: np.ndarray) -> np.ndarray:
    """The asymptotes are held, as GVEM would take them far from the likelihood's maximum."""
    patterns, weight = some_patterns(model.packed, _MOST_PERSONS)
    persons = Persons.of(model, patterns)._replace(weight=weight)
    objective = Objective(persons, Rules.of(model, held=True))
    state = objective.climb(State.of(model, start, len(weight)), _MOST_CYCLES, 1e-3).state
    vector = state.anchored(model).vector(model)
    return (
        np.clip(vector, -model.layout.limits, model.layout.limits)
        if np.isfinite(vector).all()
        else start
    )


def best_climb(model: ItemModel, batches: Batches | None = None) -> Climb:
    """Return the highest that any start leads to, accurate enough to compare bounds."""
    objective = objective_of(model)
    climbs = (
        objective.run(objective.start(model, start), MAX_ITERATIONS, ROUGH_TOLERANCE, batches)
        for start in model.starts()
    )
    return max(climbs, key=lambda found: found.bound + objective.penalty(found.state))


def lost_factors(model: ItemModel, state: State) -> int:
    """How many factors the bound has left without slopes, as it does those it cannot use."""
    if model.factors.anchors:  # in any rotation
        sizes = np.linalg.svd(state.slope, compute_uv=False)
    else:
        sizes = np.linalg.norm(state.slope, axis=0)
    return int((sizes < _VANISHED * np.sqrt(len(state.slope))).sum())
