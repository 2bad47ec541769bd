"""The method ``polytope``, which is the paper's Gibbs sampler, and its PyMC step."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from ...posteriors.format import Outcome
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.errors import InputError, listing
from ..fiducial.base import VertexStep
from ..fiducial.driver import drive
from ..fiducial.state import Point
from ..run import Run
from .cycle import ByPerson, Cycles
from .items import Variates

SWEEPS = 10
MAX_VERTICES = 30_000


def run(
    model: ItemModel, settings: Run, *, tune: int = 250, bound: Any = None, sweeps: int = SWEEPS
) -> Outcome:
    return drive(PolytopeStep, model, settings, tune, bound=bound, sweeps=sweeps)


class PolytopeStep(VertexStep):
    """Liu's (2015) own Gibbs sampler for the fiducial distribution of a graded model.

    It draws from the same distribution as `FiducialStep`, and is used in the same way, but needs
    about a thousand times as long for as many effective draws.

    Parameters
    ----------
    model : ItemModel
        Such as `Graded` or `Logistic`, with graded and 2PL items only.
    bound : float, optional
        The box: slopes and intercepts lie within plus or minus this. By default it suits the data.
    sweeps : int, optional
        Cycles over all persons between two draws; by default 10.

    Examples
    --------
    >>> import itemzoo as iz
    >>> import pymc as pm
    >>> model = iz.Graded(iz.datasets.lsat7()[::10])
    >>> with model.pymc:
    ...     trace = pm.sample(50, tune=50, step=iz.PolytopeStep(model), progressbar=False)

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models.
    """

    name, _SWEEPS = "polytope", (SWEEPS, SWEEPS)
    _STATS = (("most_vertices", int),)

    def _too_large(self) -> InputError:
        sizes, items = self._dimensions, self._model.data.items
        widest = listing(items[item] for item in np.flatnonzero(sizes == sizes.max()))
        return InputError(
            f"A polytope is too large to enumerate: those of {widest} have {sizes.max()} "
            f"dimensions (intercepts and slopes), and one has over {MAX_VERTICES:,} vertices. Use "
            "the method 'fiducial', which draws from the same distribution without listing them."
        )

    def _start_at(self, point: Point, direction: np.ndarray) -> Variates:
        """Algorithm 7."""
        design = self._design
        self._dimensions = np.diff(design.first_cut) - 2 + np.diff(design.first_slope)
        # Each intercept has two sides, and each slope at least doubles the box's vertices.
        if 2 ** int(self._dimensions.max()) > MAX_VERTICES:
            raise self._too_large()
        cut = np.repeat(np.arange(design.first_cut[-1]), np.diff(design.first_cell))  # above a cell
        item = np.searchsorted(design.first_cut, cut, side="right") - 1
        order, sizes = np.argsort(design.person, kind="stable"), np.bincount(design.person)
        start, category = np.append(0, np.cumsum(sizes)), cut - design.first_cut[item]
        self._cells = ByPerson(start, order, item[order], category[order])
        slope = np.zeros(self._model.factors.free.shape)
        slope[self._model.factors.free] = point.slope
        term = (slope[item] * point.ability.T[design.person]).sum(axis=1)
        low, high = point.cut[cut + 1] + term, point.cut[cut] + term
        drawn = logit(self.rng.uniform(expit(low), expit(high)))
        return Variates(np.clip(drawn, low, high), point.ability)

    def _advance(self, chain: Variates) -> tuple[Variates, np.ndarray, np.ndarray, dict[str, Any]]:
        inputs = *self._cells, *chain, self.sweeps, MAX_VERTICES
        try:
            *variates, slope, cut, n_vertices = self._call(Cycles, *inputs)
        except OverflowError:
            raise self._too_large() from None
        return Variates(*variates), slope, cut, {"most_vertices": n_vertices.max()}
