"""Joint regions for two parameters."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, probability
from ..fitted import Fitted
from ..intervals import spread_evenly
from ..items.summary import draws_of
from .style import COLOURS, panels

_MOST_DRAWS = 5000
_SHOWN_DRAWS = 500
_GRID = 80


def plot_region(
    result: Result,
    x: str,
    y: str,
    *,
    probs: Sequence[float] = (0.75, 0.9, 0.95),
    rotation: str | None = "quartimin",
) -> Figure:
    """Plot the highest-density regions of two parameters, from a kernel estimate.

    Parameters
    ----------
    result
        From `fit` or `load`.
    x, y : str
        Names of rows of `summary`, such as ``"loading[N1, F1]"``.
    probs : list of float
        The regions' levels.
    rotation : str or None
        For an exploratory model, as in `rotate`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4"]]), "ml", seed=1)
    >>> iz.plot_region(result, "slope[N1, F1]", "intercept[N1, 5]").savefig("region.png")
    """
    probs = sorted({probability("probs", prob) for prob in np.atleast_1d(probs)}, reverse=True)
    fitted = Fitted.of(result, "regions")
    if fitted.model.family == "items":
        points = draws_of(fitted, [x, y], rotation, _MOST_DRAWS)
    else:
        points = np.array([_draws_of_row(fitted, row) for row in (x, y)])
    density, levels = region_levels(points, probs)
    low, high = np.quantile(points, [0.002, 0.998], axis=1)
    grid = np.meshgrid(*np.linspace(low - (high - low) / 8, high + (high - low) / 8, _GRID).T)
    height = density(np.reshape(grid, (2, -1))).reshape(_GRID, _GRID)

    figure, (axes,) = panels(1, 1, (5.5, 4.2))
    axes.plot(*points[:, :: -(-points.shape[1] // _SHOWN_DRAWS)], ".", color="0.65", markersize=2)
    contours = axes.contour(*grid, height, levels, colors=COLOURS[0], linewidths=1.2)
    names = {level: f"{100 * prob:g}%" for level, prob in zip(levels, probs, strict=True)}
    axes.clabel(contours, fmt=names, fontsize="small")
    axes.plot(*np.median(points, axis=1), "+", color=COLOURS[1], markersize=12, label="medians")
    axes.set(xlim=grid[0][0, [0, -1]], ylim=grid[1][[0, -1], 0])
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.legend(frameon=False)
    figure.suptitle(f"Highest-density regions ({fitted.kind})")
    return figure


def _draws_of_row(fitted: Fitted, row: str) -> np.ndarray:
    """Return the draws of one entry of a variable in the group ``posterior``."""
    name, _, labels = str(row).removesuffix("]").partition("[")
    if (variable := fitted.groups["posterior"].get(name)) is not None:
        places = product(*(map(str, variable[dim].values) for dim in variable.dims[2:]))
        for at, known in zip(np.ndindex(variable.shape[2:]), places, strict=True):
            if ", ".join(known) == labels and np.isfinite(draws := variable[..., *at].data).all():
                return draws.ravel()[spread_evenly(draws.size, _MOST_DRAWS)]
    raise InputError(f"{row!r} is not a row of the summary with draws of its own.")


def region_levels(points: np.ndarray, probs: Sequence[float]) -> tuple[gaussian_kde, np.ndarray]:
    """Return the density of 2 x draws points, and its heights that enclose each share of them."""
    if points.shape[1] < 100 or not abs(np.corrcoef(points)[0, 1]) < 1 - 1e-9:
        raise InputError("A region needs 100 or more draws of two parameters that vary apart.")
    density = gaussian_kde(points)
    # Each draw is judged without its own kernel, or the regions would be too small.
    kernel_peak = 1 / (2 * np.pi * np.sqrt(np.linalg.det(density.covariance)) * density.n)
    return density, np.quantile(density(points) - kernel_peak, 1 - np.array(probs))
