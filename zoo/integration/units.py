"""Persons as a likelihood sees them: with their weights, and their place in the population.

A *unit* is a set of persons with the same responses and the same distribution of ability. That
distribution's *parameters* are its means, and then its *spread*: the logs of its standard
deviations and the free values of the correlations. They are linear in the model's vector:

    parameters[unit] = design[unit] @ vector[elements[group]]

So a likelihood needs derivatives only by a unit's few parameters, however many groups and
covariates there are. One standard normal population is the case where no element is free.

Missing covariates widen the spread by a function of the coefficients (`population/gaps.py`). Each
of their strata then counts as a group, and its spread as further elements at the vector's end.
"""

from __future__ import annotations

from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..data.responses import Cells
from ..parameters.chain import Chain, Slots
from ..population.correlations import correlation_of, free_of
from ..runtime.cores import chunks
from .integrand import Integrand
from .marginal.patterns import Packed, pack


class Units:
    """The units of some of a model's `persons`, by default all. They are sorted by group.

    Persons who are kept `apart` are a unit each, and their responses are not packed.
    """

    def __init__(self, model: Integrand, persons: Any = None, apart: bool = False) -> None:
        data, size, layout = model.data, model.n_factors, model.layout
        population = model.population
        self.persons = np.arange(len(data.persons)) if persons is None else persons
        self._cells = data.cells if persons is None else data.cells.of(persons)
        patterns: Any = None
        group, covariates = population.members.of(self.persons)
        if gaps := population.gaps:
            group = gaps.stratum[self.persons]
        if apart:
            unit = np.argsort(np.argsort(group, kind="stable"))
        else:
            packed = model.packed if persons is None else pack(self._cells, model.outcome_of)
            patterns, _, unit = packed
        if patterns and (population.names or group.any()):
            key = group * len(unit) + (np.arange(len(unit)) if population.names else unit)
            _, first, split = np.unique(key, return_index=True, return_inverse=True)
            patterns, unit = patterns.of(unit[first]), split
        self.packed = Packed(patterns, np.bincount(unit, data.survey.weight[self.persons]), unit)
        self.member = np.empty(len(self.packed.frequency), np.int64)  # one person of each unit
        self.member[unit] = np.arange(len(unit))
        self.group = group[self.member]
        self.design = np.c_[np.ones(len(self.member)), covariates[self.member] / population.unit]

        correlations = np.flatnonzero(layout.holds("factor_correlation"))
        shape = len(population.labels), self.design.shape[1], 2 * size + len(correlations)
        self.elements = np.full(shape, -1)  # groups x columns x parameters; -1 stands for a zero
        self.elements[:, 0, 2 * size :] = correlations
        if population.has_groups:
            self.elements[:, 0, :size] = layout.elements("group_mean")
            self.elements[:, 0, size : 2 * size] = layout.elements("group_sd")
        if population.names:
            self.elements[:, 1:, :size] = layout.elements("coefficient")
        self.n_factors, self.is_standard = size, not (self.elements[..., : 2 * size] >= 0).any()
        self.size, self._gaps, self._unit = layout.size, gaps, population.unit
        self.spread_slots = self.elements[:, 0, size:]  # the elements behind each group's spread
        self._edges = np.searchsorted(self.group, range(shape[0] * population.n_kinds + 1))
        if gaps:
            self._plain = plain = self.elements.repeat(population.n_kinds, axis=0)
            slopes = plain[:, 1 + gaps.columns, :size].reshape(len(plain), -1)
            self.spread_slots, self.elements = np.c_[plain[:, 0, size:], slopes], plain.copy()
            self.size += (spread := self.elements[:, 0, size:]).size
            spread[:] = np.arange(layout.size, self.size).reshape(spread.shape)
            self._chain = partial(Chain, self._spreads, Slots(self.spread_slots, layout.size))

    @cached_property
    def cells(self) -> Cells:
        """Each unit's responses."""
        is_same = np.array_equal(self.member, np.arange(len(self.persons)))
        return self._cells if is_same else self._cells.of(self.member)

    def spans(self, most: int, within: slice = slice(0, None)) -> list[slice]:
        """Cut the units, or a run of them, into runs of at most so many, each within one group."""
        edges = np.unique(self._edges.clip(within.start, within.stop)).tolist()
        return [
            slice(first + part.start, first + part.stop)
            for first, stop in pairwise(edges)
            for part in chunks(stop - first, most)
        ]

    def values(self, vectors: np.ndarray) -> np.ndarray:
        """Return the (..., groups, columns, parameters) values of `elements`."""
        more = [self._spreads(vectors).reshape(*vectors.shape[:-1], -1)] if self._gaps else []
        return _picked(self.elements, vectors, *more)

    def _spreads(self, vectors: np.ndarray) -> np.ndarray:
        """Return the (..., strata, spread) values."""
        assert self._gaps
        values, size = _picked(self._plain, vectors), self.n_factors
        added = self._gaps.added(values[..., 0, 1:, :size] / self._unit[:, None])
        wide = self.covariance(values[..., 0, size:]) + added
        spread = np.concatenate([np.log(wide.diagonal(0, -2, -1)) / 2, free_of(np, wide, size)], -1)
        return spread[..., : values.shape[-1] - size]  # independent factors stay so

    def folded(self, by_element: Any, vector: np.ndarray) -> Any:
        """Turn dense or sparse rows of derivatives by all `size` elements into ones by `vector`."""
        if not self._gaps:
            return by_element
        steps = np.eye(count := self.size - len(vector)).reshape(count, len(self.elements), -1)
        jacobian = self._chain(vector).pullback(steps)
        jacobian = sparse.csr_array(jacobian) if sparse.issparse(by_element) else jacobian
        return by_element[..., : len(vector)] + by_element[..., len(vector) :] @ jacobian

    def hessian(self, gradient: np.ndarray, vector: np.ndarray) -> Any:
        """Return the sparse part of a Hessian that the spreads' own curvature gives, from a
        `gradient` by all `size` elements."""
        if not self._gaps:
            return sparse.csr_array((self.size, self.size))
        chain, by_spread = self._chain(vector), gradient[len(vector) :]
        return chain.slots.sparse(chain.hessian_by_row(by_spread.reshape(len(self.elements), -1)))

    def parameters(self, vector: np.ndarray) -> np.ndarray:
        """Return the units x parameters of their distributions."""
        groups = zip(pairwise(self._edges.tolist()), self.values(vector), strict=True)
        return np.concatenate([self.design[a:b] @ values for (a, b), values in groups])

    def free(self, span: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the elements that a span depends on, with the column and parameter of each."""
        elements = self.elements[self.group[span.start]]
        return elements[elements >= 0], *np.nonzero(elements >= 0)  # type: ignore[return-value]

    def pullback(self, by_parameter: np.ndarray) -> np.ndarray:
        """Turn a units x parameters gradient into one by all `size` elements."""
        sums = [self.design[a:b].T @ by_parameter[a:b] for a, b in pairwise(self._edges.tolist())]
        return np.bincount(self.elements.ravel() + 1, np.ravel(sums), self.size + 1)[1:]

    def covariance(self, spread: np.ndarray) -> np.ndarray:
        """Return the (..., factors, factors) covariance matrices that spreads stand for."""
        sd = np.exp(spread[..., : self.n_factors, None])
        return sd * correlation_of(np, spread[..., self.n_factors :], self.n_factors) * sd.mT


def _picked(elements: np.ndarray, *parts: np.ndarray) -> np.ndarray:
    return np.concatenate([*parts, 0 * parts[0][..., :1]], axis=-1)[..., elements]
