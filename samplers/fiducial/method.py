"""The method ``fiducial``."""

from ...posteriors.format import Outcome
from ...zoo.models.item_model.model import ItemModel
from ..run import Run
from .base import BOUND
from .driver import drive
from .step import FiducialStep

CHAINS = 4


def run(
    model: ItemModel,
    settings: Run,
    *,
    tune: int = 250,
    bound: float = BOUND,
    sweeps: int | None = None,
    vertex: str = "uniform",
) -> Outcome:
    return drive(FiducialStep, model, settings, tune, bound=bound, sweeps=sweeps, vertex=vertex)
