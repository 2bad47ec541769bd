"""What the integrals of one and of several factors share, when persons have their own populations.

A *unit* is a set of persons with the same likelihood: one person, or with no covariates and no
weights all of a group who gave the same responses. A unit's *own* parameters are its means, the
logs of its standard deviations, and the free values of the correlations. They are linear in the
model's vector, and one step can move one of them for every unit at once. So the information costs a
few passes over the data, however many groups and covariates there are.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...data.responses import Cells
from ..likelihood import Evaluation, Likelihood, concave
from ..marginal.patterns import Packed, pack

_STEP = 1e-6  # of forward differences
_CHUNK_VALUES = 2**20
_FEWEST_OF_A_GROUP = 200  # in a sample that stands in for all persons


class Normals(NamedTuple):
    """The units' distributions of ability."""

    mean: np.ndarray  # units x factors
    log_sd: np.ndarray  # groups x factors
    correlation: np.ndarray  # its free values

    def moved(self, step: np.ndarray) -> Normals:
        """Return them after the same step in every unit's own parameters."""
        size = self.mean.shape[1]
        return Normals(*map(np.add, self, np.split(step, [size, 2 * size])))


# For some units' distributions, their scores: by the items' slots, and by their own parameters.
Scorer = Callable[[Normals], tuple[np.ndarray, np.ndarray]]


class ByPerson(Likelihood):
    """The likelihood of some of a model's `persons`, by default all, each with their weight."""

    model: Any

    def __init__(self, model: Any, persons: np.ndarray | None = None) -> None:
        self._persons: Any = slice(None) if persons is None else persons
        self.model, cells = model, None if persons is None else model.cells.of(persons)
        super().__init__(model, cells)

    def _pack(self, cells: Cells | None) -> Packed:
        """Return a pattern for each unit, and set `units`. They go group by group."""
        model, population = self.model, self.model.population
        packed = model.packed if cells is None else pack(cells, model.outcome_of)
        members, weight = population.members.of(self._persons), model.data.survey.weight
        is_alone = population.names or model.data.is_survey
        kind = np.arange(len(members.group)) if is_alone else packed.of_person
        key = members.group * len(kind) + kind
        _, self._first, unit = np.unique(key, return_index=True, return_inverse=True)
        self.units = members.of(self._first)
        patterns = packed.patterns.of(packed.of_person[self._first])
        return Packed(patterns, np.bincount(unit, weight[self._persons]), unit)

    def normals(self, vector: np.ndarray) -> Normals:
        model, layout, size = self.model, self.model.layout, self.model.n_factors
        variables = {own.name: layout.value(own.name, vector) for own in model.population_blocks}
        mean = model.population.by_person(variables, self.units, size)[0]
        return Normals(
            np.broadcast_to(mean, (len(self.units.group), size)).copy(),
            np.log(model.population.by_group(variables, size)[1]),
            vector[layout.holds("factor_correlation")],
        )

    @abstractmethod
    def _scorer(self, vector: np.ndarray, rule: Any) -> Callable[[slice], Scorer]:
        """Return a function that prepares the scores of a span of units of one group."""

    @abstractmethod
    def _item_information(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        """Return the information about the items alone, with zeros for the population."""

    def _spans(self, most: int | None = None) -> Iterator[tuple[int, slice]]:
        """Yield each group with the positions of its units, in parts of at `most` so many."""
        groups, firsts = np.unique(self.units.group, return_index=True)
        for group, first, stop in zip(groups, firsts, [*firsts[1:], len(self._first)], strict=True):
            for start in range(first, stop, most or stop - first):
                yield int(group), slice(start, min(start + (most or stop), stop))

    def _design(self, group: int, span: slice, own: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the elements behind one of the units' own parameters, and its derivatives by them.

        Those are units x elements.
        """
        layout, size = self.model.layout, self.model.n_factors
        ones, (kind, factor) = np.ones((span.stop - span.start, 1)), divmod(own, size)
        if kind > 1:
            return np.flatnonzero(layout.holds("factor_correlation"))[[own - 2 * size]], ones
        name, population = ("group_mean", "group_sd")[kind], self.model.population
        elements = (
            layout.elements(name)[group, [factor]] if population.has_groups else np.array([-1])
        )
        elements, ones = elements[elements >= 0], ones[:, elements >= 0]
        if kind or not population.names:
            return elements, ones
        more = layout.elements("coefficient")[:, factor]
        slopes = np.hstack([ones, (self.units.covariates[span] / population.unit)[:, more >= 0]])
        return np.append(elements, more[more >= 0]), slopes

    def _pull(self, by_own: np.ndarray) -> np.ndarray:
        """Return the gradient by the vector, from the weighted one by units x own parameters."""
        layout, population, size = self.model.layout, self.model.population, self.model.n_factors
        gradient = np.zeros(layout.size + 1)  # a fixed entry falls in the last
        if population.has_groups:
            group, count = self.units.group, len(self.units.group)
            shape = len(population.labels), count
            totals = sparse.csr_array((np.ones(count), (group, np.arange(count))), shape) @ by_own
            gradient[layout.elements("group_mean")] = totals[:, :size]
            gradient[layout.elements("group_sd")] = totals[:, size : 2 * size]
        if population.names:
            totals = self.units.covariates.T @ by_own[:, :size]
            gradient[layout.elements("coefficient")] = totals / population.unit[:, None]
        gradient[:-1][layout.holds("factor_correlation")] = by_own[:, 2 * size :].sum(axis=0)
        return gradient[:-1]

    def _chunks(self, vector: np.ndarray, rule: Any) -> Iterator[tuple[slice, Scorer, list[Any]]]:
        """Yield spans of units, with their scorer and the designs of their own parameters."""
        model, prepare = self.model, self._scorer(vector, rule)
        n_own = 2 * model.n_factors + model.factors.n_correlations
        width = max(model.layout.size, model.layout.item_slots.elements.size, 256)
        for group, span in self._spans(max(_CHUNK_VALUES // width, 64)):
            yield span, prepare(span), [self._design(group, span, own) for own in range(n_own)]

    def observed_information(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        layout, normals = self.model.layout, self.normals(vector)
        with_items = np.zeros((layout.size, layout.item_slots.elements.size))
        within = np.zeros((layout.size,) * 2)
        for span, scorer, designs in self._chunks(vector, rule):
            if not any(len(elements) for elements, _ in designs):
                continue
            by_slot, by_own = scorer(here := normals._replace(mean=normals.mean[span]))
            for step, (rows, slopes) in zip(_STEP * np.eye(len(designs)), designs, strict=True):
                if not len(rows):
                    continue
                moved = scorer(here.moved(step))
                weighted = slopes.T * (self.packed.frequency[span] / _STEP)
                with_items[rows] -= weighted @ (moved[0] - by_slot)
                for change, (columns, others) in zip((moved[1] - by_own).T, designs, strict=True):
                    within[np.ix_(rows, columns)] -= weighted * change @ others
        cross = layout.item_slots.total(with_items)
        items = self._item_information(vector, rule, at) if with_items.size else 0
        return items + cross + cross.T + (within + within.T) / 2

    def first_curvature(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        """Return the observed information, made concave; the complete one converges slowly."""
        return concave(self.observed_information(vector, rule, at))

    def score_covariance(self, vector: np.ndarray, rule: Any) -> np.ndarray:
        """Return the covariance of the gradient under the survey's design: a sandwich's filling."""
        layout, normals = self.model.layout, self.normals(vector)

        def scores() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for span, scorer, designs in self._chunks(vector, rule):
                by_slot, by_own = scorer(normals._replace(mean=normals.mean[span]))
                found = layout.item_slots.total(by_slot)
                for own, (columns, slopes) in zip(by_own.T, designs, strict=True):
                    found[:, columns] += own[:, None] * slopes
                yield self._first[span], found

        return self.model.data.survey.covariance(scores())

    def _stand_ins(self, size: int) -> Likelihood | None:
        """Return the likelihood of about `size` persons, with enough of every group."""
        group = self.model.population.members.group
        share = np.clip(_FEWEST_OF_A_GROUP / np.bincount(group), size / len(group), 1)[group]
        persons = np.flatnonzero(np.random.default_rng(0).random(len(group)) < share)
        if len(persons) > len(group) / 2 or not self._has_every_outcome(persons):
            return None
        few = type(self)(self.model, persons)
        few.packed.frequency[:] /= share[persons[few._first]]
        return few
