"""The normal approximation of `jml`: standard errors, and draws that are made on demand."""

from __future__ import annotations

import json
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg, sparse

from ...zoo.models.rasch import Rasch
from ...zoo.models.rasch.covariance import Covariance
from ...zoo.models.rasch.information import Information, shares
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import one_thread
from ..lazy import MAX_HELD_VALUES, lazy

VARIANCES = ("full", "diagonal")

_CHUNK_VALUES = 2**21


def by_node(model: Rasch, group: xr.Dataset, suffix: str = "") -> np.ndarray:
    return np.concatenate([group[name + suffix].values for name in model.dims], axis=-1)


def mean_abilities(model: Rasch, part: np.ndarray) -> Any:
    """Return the sparse components x persons matrix that averages the abilities of each part."""
    share = shares(part, model.n_persons)[: model.n_persons]
    persons, shape = np.flatnonzero(share), (model.links.n_components, model.n_persons)
    return sparse.csc_array((share[persons], (part[persons], persons)), shape=shape)


class Normal(NamedTuple):
    model: Rasch
    values: np.ndarray
    part: np.ndarray  # -1 for a node with no standard error
    variance: str

    @classmethod
    def of(cls, model: Rasch, groups: dict[str, xr.Dataset]) -> Normal:
        estimate, options = groups["estimate"], json.loads(groups["posterior"].attrs["options"])
        part = model.links.among(np.isfinite(by_node(model, estimate, "_se")))
        return cls(model, by_node(model, estimate), part, options["variance"])

    def information(self) -> Information:
        return Information(self.model.data.cells, self.values, self.part)

    def errors(self, information: Information) -> np.ndarray:
        full = self.variance == "full"
        variances = Covariance(information).variances() if full else 1 / information.total
        return np.where(self.part >= 0, np.sqrt(variances), np.nan)

    def draws(self, seed: int, chains: int, draws: int) -> Variables:
        source = _Draws(self, seed, chains, draws)
        return {
            name: lazy((chains, draws, len(nodes)), partial(source.compute, nodes[0]))
            for name, nodes in self.model.split(np.arange(len(self.values))).items()
        }


class _Draws:
    """Each chunk of nodes has a seed of its own, so any one can be drawn again without the rest."""

    def __init__(self, normal: Normal, seed: int, chains: int, draws: int) -> None:
        self.normal, self.seed, self.shape = normal, seed, (chains, draws)
        self.count = chains * draws
        self.size = max(1, _CHUNK_VALUES // self.count)

    def compute(
        self, first: int, chain: np.ndarray, draw: np.ndarray, position: np.ndarray
    ) -> np.ndarray:
        nodes, columns = position + first, (chain[:, None] * self.shape[1] + draw).ravel()
        if len(self.normal.values) * self.count <= MAX_HELD_VALUES:
            return self._held[np.ix_(nodes, columns)].T
        steps = self._gathered(nodes, columns)
        return self._drawn(nodes, steps, self._means[:, columns]).T

    @cached_property
    def _held(self) -> np.ndarray:
        model, nodes = self.normal.model, np.arange(len(self.normal.values))
        steps = self._gathered(nodes, slice(None))
        del self._given
        means = mean_abilities(model, self.normal.part) @ steps[: model.n_persons]
        return self._drawn(nodes, steps, means)

    def _gathered(self, nodes: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        gathered = np.empty((len(nodes), len(np.arange(self.count)[columns])))
        for at, steps in self._steps(nodes):
            gathered[at] = steps[:, columns]
        return gathered

    def _drawn(self, nodes: np.ndarray, steps: np.ndarray, means: np.ndarray) -> np.ndarray:
        """`steps` is used up."""
        values, part = self.normal.values[nodes], self.normal.part[nodes]
        steps -= means[part]
        steps[part < 0] = 0
        steps += np.where(np.isinf(values), np.nan, values)[:, None]
        return steps

    @cached_property
    def _means(self) -> np.ndarray:
        average = mean_abilities(self.normal.model, self.normal.part)
        chunks = self._steps(np.arange(average.shape[1]))
        return sum((average[:, at] @ steps for at, steps in chunks), np.zeros(1))

    @cached_property
    def _given(self) -> tuple[np.ndarray, Covariance | None, Any]:
        """Each node's standard deviation given the columns, and the columns' own steps."""
        information = self.normal.information()
        if self.normal.variance != "full":
            return information.total**-0.5, None, None
        covariance, rng = Covariance(information), np.random.default_rng(self.seed)
        noise = rng.standard_normal((covariance.weights.shape[1], self.count))
        with one_thread():
            steps = linalg.solve_triangular(covariance.root(), noise, trans="T", lower=True)
        return information.total**-0.5, covariance, np.ascontiguousarray(steps)

    def _steps(self, nodes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Positions among `nodes`, and their departures from the estimate before centring."""
        sd, covariance, of_columns = self._given
        order = np.argsort(nodes, kind="stable")
        for at in np.split(order, np.flatnonzero(np.diff(nodes[order] // self.size)) + 1):
            own, chunk = nodes[at], int(nodes[at[0]] // self.size)
            rng = np.random.default_rng([self.seed, chunk + 1])
            noise = rng.standard_normal((own[-1] % self.size + 1, self.count))
            steps = noise[own % self.size] * sd[own, None]
            if covariance:
                is_row = (covariance.rows.start <= own) & (own < covariance.rows.stop)
                rows = own[is_row] - covariance.rows.start
                steps[is_row] += covariance.alone[rows, None] * (
                    covariance.weights[rows] @ of_columns
                )
                steps[~is_row] = of_columns[own[~is_row] - covariance.columns.start]
            yield at, steps
