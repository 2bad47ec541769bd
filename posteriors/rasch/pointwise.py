"""A Rasch fit's ``log_likelihood`` group: one value a cell and draw, computed on demand."""

from functools import partial

import numpy as np
import xarray as xr

from ...zoo.models.rasch import Rasch
from ...zoo.parameters.blocks import Variables
from ..fitted import Fitted
from ..lazy import lazy
from .draws import Draws
from .estimates import RaschEstimates


def group(
    model: Rasch, posterior: xr.Dataset, cores: int, hold: bool
) -> tuple[xr.Dataset, list[str]]:
    """Only cells of the cores count, so that every method leaves out the same ones."""
    coords = {name: posterior[name].values for name in ("chain", "draw")}
    shape = (*map(len, coords.values()), model.links.n_core_cells)
    values = xr.Variable((*coords, "cell"), lazy(shape, partial(_of_cells, model, posterior)))
    return xr.Dataset({"response": values}, coords, attrs={"unit": "cell", "on_demand": 1}), []


def redrawn(model: Rasch, groups: dict[str, xr.Dataset]) -> Variables:
    """Return an optimiser's draws that were too many to save, from the estimate and the seed."""
    fit, seed = RaschEstimates(Fitted(model, groups)), int(groups["posterior"].attrs["seed"])
    draws = Draws(model, fit.values, seed, partial(getattr, fit, "covariance"))
    return draws.variables(fit.options["chains"], fit.options["draws"])


def _of_cells(
    model: Rasch, posterior: xr.Dataset, chain: np.ndarray, draw: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    cells, at, sides = model.data.cells, model.core_cells[cell], []
    owners = np.searchsorted(cells.start, at, side="right") - 1, cells.item[at]
    for name, (needed, position) in zip(model.dims, map(np.unique_inverse, owners), strict=True):
        draws = posterior.variables[name].transpose("chain", "draw", ...)
        sides.append(draws[chain, draw, needed].values[..., position])
    return -np.logaddexp(0, (sides[0] - sides[1]) * (1 - 2 * cells.code[at]))
