"""`nuts` for a DIF model: without anchors, each posterior draw gets the robust shift."""

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.models.dif import DIF
from ...zoo.parameters.blocks import Variables
from .. import nuts
from ..run import Run
from .robust import Move, Shift

_HELD = (
    "Without `anchors`, the graph holds the groups' means, so your prior on the effects has shrunk "
    "the gaps between groups. Name anchors, or `fit` the model unedited."
)


def run(model: DIF, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    outcome = nuts.run(model.for_priors(), settings, tune=tune, target_accept=target_accept)
    return outcome._replace(model=outcome.model and model)


def finished(model: DIF, outcome: Outcome) -> Outcome:
    """Shift the draws, unless there are anchors or `pm.do` has fixed what the shift would move."""
    is_held = not outcome.draws["group_mean"][:, :, model.effects.focal].any()
    shrunk = [_HELD] * (is_held and model.for_priors() is not model)
    outcome = nuts.finished(model, outcome._replace(problems=[*outcome.problems, *shrunk]))
    free = {rv.name for rv in model.pymc.free_RVs} if model.is_edited else {*model.stored}
    moved = {*model.effects.names, *model.shifts, *model.items.locations * (not model.fixed)}
    if model.effects.anchored or not moved <= free:
        return outcome

    def errors_of(move: Move) -> Variables:
        return {name: values.std(axis=(0, 1)) for name, values in move(outcome.draws).items()}

    centre = {name: np.median(values, axis=(0, 1)) for name, values in outcome.draws.items()}
    return Shift(model, centre, errors_of).finished(outcome)
