"""A few cycles of GVEM, to start an exact method."""

import numpy as np

from ...zoo.models.item_model.model import ItemModel
from .cycle import Objective

_MOST_PERSONS = 4096
_MOST_CYCLES = 30


def advanced(model: ItemModel, start: np.ndarray) -> np.ndarray:
    """The asymptotes are held, as GVEM would take them far from the likelihood's maximum."""
    persons, weight = model.packed.some_persons(_MOST_PERSONS)
    objective, limits = Objective(model, model.cells.of(persons)), model.layout.limits
    objective.weight, objective.holds_asymptotes = objective.weight * weight, True
    state = objective.climb(objective.start(start), _MOST_CYCLES, 1e-3).state
    vector = objective.vector(state.anchored(model.factors.anchors))
    return vector.clip(-limits, limits) if np.isfinite(vector).all() else start
