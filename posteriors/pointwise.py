"""The ``log_likelihood`` group: one value a person and draw, with the ability integrated out."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..zoo.errors import InputError
from ..zoo.marginal.integrals import likelihood_of
from ..zoo.model import Model
from .data_groups import plain

# Up to this many values (256 MB) are held and saved; past it they are computed when indexed.
MAX_HELD_VALUES = 2**25
MAX_VALUES_AT_ONCE = 2**30

# With several factors, so is a group that takes more than this many probabilities: a few seconds.
_MAX_HELD_WORK = 2**31

# Errors common to all draws do not reach LOO's weights, and these are far below its standard error.
_SLACK = 10

_INEXACT = "The log-likelihood of the steepest draws is inexact, and so are LOO and WAIC."

_CHECKED_DRAWS = 3
_VALUES_A_THREAD = 1_000_000


def log_likelihood_group(model: Model, posterior: xr.Dataset, cores: int = 1) -> xr.Dataset:
    """Persons with no response are left out, so that no criterion counts them."""
    variables = model.variables_in(posterior)
    array = _OnDemand(model, model.unconstrain(variables), cores)
    held = np.prod(array.shape) <= MAX_HELD_VALUES and array.work() <= _MAX_HELD_WORK
    values = array.compute((slice(None),) * 3) if held else indexing.LazilyIndexedArray(array)
    coords = {name: posterior[name].values for name in ("chain", "draw")}
    return xr.Dataset(
        {"response": xr.Variable(("chain", "draw", "person"), values)},
        coords={**coords, "person": plain(model.data.persons[array.persons])},
        attrs={"unit": "person", "on_demand": int(not held), "exact": int(array.exact)},
    )


def pointwise_problems(group: xr.Dataset) -> list[str]:
    return [] if group.attrs["exact"] else [_INEXACT]


def _level(model: Model, vectors: np.ndarray) -> tuple[float, bool]:
    """How fine the rules must be, judged on the steepest draw and a few others; and whether that
    is fine enough."""
    steepest = max(vectors, key=model.most_information)
    others = vectors[:: max(1, len(vectors) // _CHECKED_DRAWS)]
    slack = 1 if model.n_factors == 1 else _SLACK
    likelihood = likelihood_of(model)
    level = likelihood.accurate_level([steepest, *others], slack)
    return likelihood.max_level if level is None else level, level is not None


class _OnDemand(BackendArray):
    def __init__(self, model: Model, vectors: np.ndarray, cores: int) -> None:
        self.model, self.vectors, self.cores = model, vectors, cores
        self.persons = np.flatnonzero(model.data.answered)
        self.shape = (*vectors.shape[:2], len(self.persons))
        self.dtype = np.dtype(float)
        self.level, self.exact = _level(model, vectors.reshape(-1, vectors.shape[-1]))

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.compute
        )

    def work(self) -> int:
        if self.model.n_factors == 1:
            return 0
        likelihood = likelihood_of(self.model)
        nodes = likelihood.size(likelihood.rule(self.vectors[0, 0], self.level))
        return self.shape[0] * self.shape[1] * len(self.model.data._cells.code) * nodes

    def compute(self, key: tuple[Any, ...]) -> np.ndarray:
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
            everyone = stop - first == len(self.model.data.persons)
            cells = None if everyone else self.model.data._cells.between(first, stop)
            likelihood = likelihood_of(self.model, cells)
            pattern = likelihood.packed.of_person[persons - first]

            def fill(rows: np.ndarray, vectors: np.ndarray) -> None:
                for row, vector in zip(rows, vectors, strict=True):
                    row[:] = likelihood.by_pattern(vector, likelihood.rule(vector, level))[pattern]

            cost = values.size * (1 if self.model.n_factors == 1 else 100)
            level, threads = self.level, min(self.cores, 1 + cost // _VALUES_A_THREAD)
            shares = (
                np.array_split(a, threads) for a in (values, vectors.reshape(len(values), -1))
            )
            with ThreadPoolExecutor(threads) as pool:
                list((pool.map if threads > 1 else map)(fill, *shares))
        return values.reshape(shape)
