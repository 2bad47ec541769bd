"""`nuts` for a DIF model: without anchors, each posterior draw is shifted."""

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.models.dif import DIF
from ..nuts import finished as with_linking_error, run as run
from .condition import doubts
from .shift import shifted


def finished(model: DIF, outcome: Outcome) -> Outcome:
    """Shift the draws, unless there are anchors or `pm.do` has fixed what the shift would move."""
    outcome = with_linking_error(model, outcome)
    free = {rv.name for rv in model.pymc.free_RVs} if model.is_edited else {*model.stored}
    moved = {*model.effects.names, *model.shifts, *model.items.locations * (not model.fixed)}
    if model.effects.anchored or not moved <= free:
        return outcome
    draws = shifted(model, outcome.draws)
    centre = {name: np.median(values, axis=(0, 1)) for name, values in draws.items()}
    return outcome._replace(
        draws=draws, problems=[*outcome.problems, *doubts(model, centre, draws)]
    )
