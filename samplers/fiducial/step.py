"""The method ``fiducial``, and its PyMC step."""

from typing import Any

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.errors import InputError, listing, one_of
from ..run import Run
from .base import VertexStep
from .corners import MAX_CORNERS
from .driver import drive
from .state import NOBODY, Point, State
from .transition import Transition


def run(
    model: ItemModel,
    settings: Run,
    *,
    tune: int = 250,
    bound: float | None = None,
    sweeps: int | None = None,
    vertex: str = "uniform",
) -> Outcome:
    return drive(FiducialStep, model, settings, tune, bound=bound, sweeps=sweeps, vertex=vertex)


class FiducialStep(VertexStep):
    """Draws from the generalized fiducial distribution of graded and 2PL items (Liu, 2015).

    The step updates all of the model's variables and ignores their priors. It keeps the abilities
    as its own state and starts each chain near the likelihood's mode, whatever `initvals` says.
    Unlike `fit`, it leaves the factors' signs as drawn.

    Parameters
    ----------
    model : ItemModel
        Such as `Graded` or `Logistic`, with graded and 2PL items only.
    bound : float, optional
        The box: slopes and intercepts lie within plus or minus this. By default it suits the data.
    sweeps : int, optional
        Updates of all items and abilities between two draws: 6 for one factor, 24 for several.
    vertex : {"uniform", "extreme"}
        Which vertex of each polytope is drawn: any with equal probability, as in the paper, or one
        whose slopes are furthest in a random direction, which needs no count of them.

    Examples
    --------
    >>> import itemzoo as iz
    >>> import pymc as pm
    >>> model = iz.Graded(iz.datasets.lsat7())
    >>> with model.pymc:
    ...     trace = pm.sample(100, tune=100, step=iz.FiducialStep(model), progressbar=False)

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models.
    """

    name, _SWEEPS = "fiducial", (6, 24)
    _STATS = ("item_acceptance", float), ("ability_acceptance", float)

    def __init__(
        self,
        model: ItemModel,
        *,
        bound: float | None = None,
        sweeps: int | None = None,
        vertex: str = "uniform",
    ) -> None:
        self.vertex = one_of("vertex", vertex, ("uniform", "extreme"))
        super().__init__(model, bound=bound, sweeps=sweeps)

    def _start_at(self, point: Point, direction: np.ndarray) -> State:
        """Until the chain reaches its first vertex, the slopes are held as if by the box."""
        design, pin = self._design, np.full((len(point.slope), 3), NOBODY)
        sizes, touch = np.diff(design.first_slope), np.zeros(len(design.person), np.int8)
        pin[:, 2] = 1 + np.arange(len(pin)) - np.repeat(design.first_slope[:-1], sizes)
        angle, weight = np.ones(len(sizes) + 1), np.full(len(touch), 0.3)
        return State(*point, touch, pin, np.ones(len(pin)), angle, weight, direction)

    def _advance(self, chain: State) -> tuple[State, np.ndarray, np.ndarray, dict[str, Any]]:
        learning_rate = self.tuned**-0.5 if self.tune else 0.0
        count_all = self.vertex == "uniform" and not self.tune
        options = self.sweeps, learning_rate, count_all, self._model.factors.correlated
        *state, accepted, slope, cut, too_large = self._call(Transition, *chain, *options)
        if too_large.any():
            items = listing(self._model.data.items[item] for item in np.flatnonzero(too_large))
            raise InputError(
                f"The polytope of {items} is too large to enumerate: its vertices have over "
                f"{MAX_CORNERS:,} different sets of slopes. Use fewer factors, or the option "
                "vertex='extreme', a rule that is as valid and needs no count."
            )
        stats = {"item_acceptance": accepted[:-1].mean(), "ability_acceptance": accepted[-1]}
        return State(*state), slope, cut, stats
