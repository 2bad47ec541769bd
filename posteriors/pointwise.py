"""The ``log_likelihood`` group: one value a person and draw, with the ability integrated out."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..zoo.errors import InputError, warn
from ..zoo.model import Model
from .data_groups import plain

# Up to this many values (256 MB) are held and saved; past it they are computed when indexed.
MAX_HELD_VALUES = 2**25
MAX_VALUES_AT_ONCE = 2**30

_CHECKED_DRAWS = 3
_VALUES_A_THREAD = 1_000_000


def log_likelihood_group(model: Model, posterior: xr.Dataset, cores: int = 1) -> xr.Dataset:
    """Persons with no response are left out, so that no criterion counts them."""
    variables = model.variables_in(posterior)
    array = _OnDemand(model, model.unconstrain(variables), cores)
    held = np.prod(array.shape) <= MAX_HELD_VALUES
    values = array.compute((slice(None),) * 3) if held else indexing.LazilyIndexedArray(array)
    coords = {name: posterior[name].values for name in ("chain", "draw")}
    return xr.Dataset(
        {"response": xr.Variable(("chain", "draw", "person"), values)},
        coords={**coords, "person": plain(model.data.persons[array.persons])},
        attrs={"unit": "person", "on_demand": int(not held)},
    )


class _OnDemand(BackendArray):
    def __init__(self, model: Model, vectors: np.ndarray, cores: int) -> None:
        self.model, self.vectors, self.cores = model, vectors, cores
        self.persons = np.flatnonzero(model.data.answered)
        self.shape = (*vectors.shape[:2], len(self.persons))
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.compute
        )

    @cached_property
    def level(self) -> float:
        """How fine the rules must be, judged on the steepest draw and a few others."""
        from ..zoo.marginal.likelihood import Likelihood
        from ..zoo.marginal.quadrature import MAX_LEVEL

        vectors = self.vectors.reshape(-1, self.vectors.shape[-1])
        steepest = max(vectors, key=self.model.most_information)
        others = vectors[:: max(1, len(vectors) // _CHECKED_DRAWS)]
        level = Likelihood(self.model).accurate_level([steepest, *others])
        if level is None:
            warn("The log-likelihood of the steepest draws is inexact, and so are LOO and WAIC.")
        return MAX_LEVEL if level is None else level

    def compute(self, key: tuple[Any, ...]) -> np.ndarray:
        from ..zoo.marginal.likelihood import Likelihood

        vectors, persons = self.vectors[key[:2]], self.persons[key[2]]
        shape = (*vectors.shape[:-1], *persons.shape)
        if np.prod(shape) > MAX_VALUES_AT_ONCE:
            raise InputError(
                f"{np.prod(shape):,} log-likelihood values are too many to hold at once. Use "
                "itemzoo's `compare`, which works in chunks, or select fewer persons or draws."
            )
        values = np.empty((vectors[..., 0].size, persons.size))
        if values.size:
            first, stop = persons.min(), persons.max() + 1
            likelihood = Likelihood(self.model, self.model.data._cells.between(first, stop))
            pattern = likelihood.packed.of_person[persons - first]

            def fill(rows: np.ndarray, vectors: np.ndarray) -> None:
                for row, vector in zip(rows, vectors, strict=True):
                    row[:] = likelihood.by_pattern(vector, likelihood.rule(vector, level))[pattern]

            level, threads = self.level, min(self.cores, 1 + values.size // _VALUES_A_THREAD)
            shares = (
                np.array_split(a, threads) for a in (values, vectors.reshape(len(values), -1))
            )
            with ThreadPoolExecutor(threads) as pool:
                list((pool.map if threads > 1 else map)(fill, *shares))
        return values.reshape(shape)
