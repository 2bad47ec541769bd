"""Rotate every draw of an exploratory model, with the factors in one order and direction."""

import numpy as np
import xarray as xr

from ..zoo.data.association import mostly_positive
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, one_of, warn
from .fitted import Fitted
from .simple_structure import ROTATIONS, descend, finish, orthogonal, simplest

DIMS = {
    "rotated_slope": ("item", "factor"),
    "rotated_loading": ("item", "factor"),
    "rotated_correlation": ("factor", "other_factor"),
}


def rotate(result: Result, rotation: str = "quartimin") -> xr.Dataset:
    """Rotate each draw of an exploratory fit, and align their factors' order and signs.

    The standardised loadings are rotated, without Kaiser's normalisation except within promax.
    `summary` reports the same variables with their intervals.

    Parameters
    ----------
    result
        From `fit` or `load`.
    rotation : {"quartimin", "varimax", "promax", "geomin"}
        Varimax keeps the factors independent; the others are oblique.

    Returns
    -------
    xarray.Dataset
        ``rotated_slope``, ``rotated_loading`` and ``rotated_correlation``, by chain and draw.

    Examples
    --------
    >>> import itemzoo as iz
    >>> items = ["A2", "A3", "A4", "A5", "N1", "N2", "N3", "N4"]
    >>> result = iz.fit(iz.Graded(iz.datasets.bfi()[items], factors=2), "ml", seed=1)
    >>> draws = iz.rotate(result, "geomin")["rotated_correlation"]
    >>> round(float(draws.sel(factor="F1", other_factor="F2").mean()), 1)
    -0.2

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models, section 5.2.
    """
    fitted = Fitted.of(result, "rotation", "items")
    if not fitted.model.factors.anchors:
        raise InputError("Only an exploratory model with two or more factors can be rotated.")
    rotated = Rotation(fitted, one_of("rotation", rotation, ROTATIONS)).apply(fitted.chains())
    posterior = fitted.groups["posterior"]
    coords = {name: posterior[name].values for name in ("chain", "draw", "item", "factor")}
    return xr.Dataset(
        {name: (("chain", "draw", *DIMS[name]), values) for name, values in rotated.items()},
        coords=coords | {"other_factor": coords["factor"]},
        attrs={"rotation": rotation, "kind": fitted.kind},
    )


class Rotation:
    """The factors that are reported: rotated for an exploratory model, or else its own."""

    def __init__(self, fitted: Fitted, rotation: str | None) -> None:
        self.model, self.name = fitted.model, None
        if rotation is not None:
            one_of("rotation", rotation, ROTATIONS)
        if rotation is None or not self.model.factors.anchors:
            return
        self.name, self._centre = rotation, self.model.loadings(fitted.centre())
        self._start = simplest(self._centre, rotation)
        target = self._centre @ np.linalg.inv(finish(self._centre, self._start, rotation))
        # Sizes are often nearly equal, so the order follows the items: F1 has the earliest.
        order = np.argsort(np.arange(len(target)) @ target**4 / (target**4).sum(axis=0))
        self._target = (target * [mostly_positive(column) for column in target.T])[:, order]

    def axes(self, variables: Variables) -> np.ndarray:
        """For each draw, the matrix that takes the model's independent axes to the factors."""
        shape = (*self.model.slopes(variables).shape[:-2], *(self.model.n_factors,) * 2)
        if self.name is None:
            return np.broadcast_to(self.model.factors.root(variables), shape)
        loading = self.model.loadings(variables).reshape(-1, *self._centre.shape)
        start = self._start @ orthogonal(self._centre.T @ loading)
        axes, _, converged = descend(loading, start, self.name)
        if not converged.all():
            warn(f"The {self.name} rotation did not converge for {(~converged).sum()} draws.")
        return self._aligned(loading, finish(loading, axes, self.name)).reshape(shape)

    def apply(self, variables: Variables) -> Variables:
        axes = self.axes(variables)
        inverse, is_diagonal = np.linalg.inv(axes), np.eye(axes.shape[-1], dtype=bool)
        is_custom = self.model.items.where(lambda f: f.is_custom)[:, None]  # of an unknown scale
        loading = np.where(is_custom, np.nan, self.model.loadings(variables))
        correlation = 0.0 * axes if self.name == "varimax" else axes @ axes.mT
        return {
            "rotated_slope": variables["slope"] @ inverse,
            "rotated_loading": loading @ inverse,
            "rotated_correlation": np.where(is_diagonal, 1.0, correlation + 0.0),
        }

    def _aligned(self, loading: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Choose the order and signs that bring each draw's loadings nearest to the centre's."""
        from scipy.optimize import linear_sum_assignment

        likeness = self._target.T @ loading @ np.linalg.inv(axes)
        for draw, table in enumerate(likeness):
            place, factor = linear_sum_assignment(np.abs(table), maximize=True)
            axes[draw] = axes[draw, factor] * np.copysign(1, table[place, factor, None])
        return axes
