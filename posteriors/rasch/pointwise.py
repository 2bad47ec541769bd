"""A Rasch fit's ``log_likelihood`` group: one value a cell and draw, computed on demand."""

import json

import numpy as np
import xarray as xr

from ...zoo.models.rasch import Rasch
from ...zoo.parameters.blocks import Variables
from ..lazy import lazy


def group(
    model: Rasch, posterior: xr.Dataset, cores: int, hold: bool
) -> tuple[xr.Dataset, list[str]]:
    """Only cells of the cores count, so that every method leaves out the same ones."""
    coords = {name: posterior[name].values for name in ("chain", "draw")}
    shape = (*map(len, coords.values()), model.links.n_core_cells)
    values = xr.Variable((*coords, "cell"), lazy(shape, _Cells(model, posterior).compute))
    return xr.Dataset({"response": values}, coords, attrs={"unit": "cell", "on_demand": 1}), []


def redrawn(model: Rasch, groups: dict[str, xr.Dataset]) -> Variables:
    """Return the draws of `jml` that were too many to save, from the estimate and the seed."""
    from .normal import Normal

    attrs = groups["posterior"].attrs
    options = json.loads(attrs["options"])
    return Normal.of(model, groups).draws(int(attrs["seed"]), options["chains"], options["draws"])


class _Cells:
    def __init__(self, model: Rasch, posterior: xr.Dataset) -> None:
        self.model, self.draws = model, [posterior[name].variable for name in model.dims]

    def compute(self, chain: np.ndarray, draw: np.ndarray, cell: np.ndarray) -> np.ndarray:
        cells, at = self.model.data.cells, self.model.core_cells[cell]
        owners = np.searchsorted(cells.start, at, side="right") - 1, cells.item[at]
        sides = []
        for draws, owner in zip(self.draws, owners, strict=True):
            needed, position = np.unique(owner, return_inverse=True)
            sides.append(
                draws.transpose("chain", "draw", ...)[chain, draw, needed].values[..., position]
            )
        return -np.logaddexp(0, (sides[0] - sides[1]) * (1 - 2 * cells.code[at]))
