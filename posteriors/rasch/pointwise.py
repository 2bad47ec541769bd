"""A Rasch fit's ``log_likelihood`` group: one value a cell and draw, computed on demand."""

from functools import cached_property

import numpy as np
import xarray as xr

from ...zoo.models.rasch import Rasch
from ..lazy import lazy


def cell_group(model: Rasch, posterior: xr.Dataset) -> xr.Dataset:
    """Only cells of the cores count, so that every method leaves out the same ones."""
    coords = {name: posterior[name].values for name in ("chain", "draw")}
    shape = (*map(len, coords.values()), model.links.n_core_cells)
    values = xr.Variable((*coords, "cell"), lazy(shape, _Cells(model, posterior).compute))
    return xr.Dataset({"response": values}, coords, attrs={"unit": "cell", "on_demand": 1})


class _Cells:
    def __init__(self, model: Rasch, posterior: xr.Dataset) -> None:
        self.model, self.draws = model, [posterior[name].variable for name in model.dims]

    @cached_property
    def positions(self) -> np.ndarray:
        data, (persons, items) = self.model.data, self.model.split(self.model.links.core).values()
        return np.flatnonzero(np.repeat(persons, data.answered) & items[data._cells.item])

    def compute(self, chain: np.ndarray, draw: np.ndarray, cell: np.ndarray) -> np.ndarray:
        cells, at = self.model.data._cells, self.positions[cell]
        owners = np.searchsorted(cells.start, at, side="right") - 1, cells.item[at]
        sides = []
        for draws, owner in zip(self.draws, owners, strict=True):
            needed, position = np.unique(owner, return_inverse=True)
            sides.append(
                draws.transpose("chain", "draw", ...)[chain, draw, needed].values[..., position]
            )
        return -np.logaddexp(0, (sides[0] - sides[1]) * (1 - 2 * cells.code[at]))
