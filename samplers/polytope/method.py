"""The method ``polytope``."""

from ...posteriors.format import Outcome
from ...zoo.models.item_model.model import ItemModel
from ..fiducial.base import BOUND
from ..fiducial.driver import drive
from ..run import Run
from .step import SWEEPS, PolytopeStep

CHAINS = 4


def run(
    model: ItemModel, settings: Run, *, tune: int = 250, bound: float = BOUND, sweeps: int = SWEEPS
) -> Outcome:
    return drive(PolytopeStep, model, settings, tune, bound=bound, sweeps=sweeps)
