"""EM for a diagnosis model, sped up by squared extrapolation (Varadhan and Roland, 2008)."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...zoo.models.diagnosis import Diagnosis
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.items import FLOOR
from ...zoo.parameters.blocks import Variables
from ..squarem import Cycle, Pace, squarem
from .steps import allowed, item_step, structure_step

_HEAVY = 2**20  # response patterns x classes
# In log-likelihood, over `_WINDOW` extrapolations. EM can rest on a plateau, so a light fit waits.
_SETTLED, _SETTLED_IF_HEAVY = 1e-6, 1e-3
_WINDOW = 4
_SAME, _SLOW = 0.005, 1.0
_EMPTY = 1e-4  # persons: a class with fewer is left out of the E-step until the end
_GROWING = 1.002  # an empty class that one step would grow by this factor comes back
_MOST_RETURNS = 8
_PACE = Pace(first=2, least=2, growth=3, shrinkage=3)


class Point(NamedTuple):
    """`profile` has the values of one group after another."""

    item: np.ndarray  # the items' coefficients
    profile: np.ndarray  # the structure's coefficients, or the roots of the classes' shares

    def parameters(self) -> np.ndarray:
        return np.concatenate(self)


class Estimates(NamedTuple):
    point: Point
    loglik: float
    converged: bool


class EM:
    def __init__(self, model: Diagnosis) -> None:
        self.model, self.items, self.structure = model, model.items, model.structure
        self.group, self.n_groups = model.group_of(model.data), model.n_groups
        self.classes = Classes(model.data.cells, len(model.q), self.group)
        self.classes.frequency = np.bincount(self.classes.of_person, model.data.survey.weight)
        self.one_per_pattern = np.unique(self.classes.of_person, return_index=True)[1]  # persons
        self.n_persons = np.bincount(self.group, model.data.survey.weight)[:, None]
        self.cell_of = self.items.cell_of[:, model.first_of_class]
        self.is_heavy = len(self.classes.frequency) * self.cell_of.shape[1] > _HEAVY

    def start(self, rng: np.random.Generator | None) -> Point:
        """Success rises about each item's mean; with `rng`, by random amounts."""
        counts = self.model.data.counts
        mean, n_classes = counts[:, 1] / counts.sum(axis=1), self.cell_of.shape[1]
        down, up = (0.6, 0.6) if rng is None else rng.uniform(0.2, 0.9, (2, len(mean)))
        item = self.items.rising(mean * (1 - down), mean + (1 - mean) * up)
        if self.structure:
            first = np.tile(self.structure.start, self.n_groups)
            return Point(item, first if rng is None else first + rng.normal(0, 0.4, len(first)))
        share = np.ones(n_classes) if rng is None else rng.gamma(np.full(n_classes, 2))
        return Point(item, np.tile(np.sqrt(share / np.sum(share)), self.n_groups))

    def point_of(self, variables: Variables) -> Point:
        """Return the point that has these values of the model's variables."""
        item = self.items.nearest(self.items.by_link("of", variables["success"][self.items.has]))
        if self.structure:
            return Point(item, self.structure.coefficients_of(variables).ravel())
        by_profile = self.by_group(variables["profile_probability"])
        share = [np.bincount(self.model.class_of + 1, row)[1:] for row in by_profile]
        return Point(item, np.sqrt(share).ravel())

    def by_group(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.n_groups, -1)

    def success(self, point: Point) -> np.ndarray:
        """By cell."""
        return self.items.success(point.item).clip(FLOOR, 1 - FLOOR)

    def share(self, point: Point) -> np.ndarray:
        """Groups x classes."""
        values = self.by_group(point.profile)
        if self.structure:
            return self.structure.share(np, values)
        return values**2 / (values**2).sum(axis=1, keepdims=True)

    def step(self, point: Point) -> tuple[float, Point]:
        """Return the log-likelihood at `point`, and the next point."""
        share = self.share(point)
        live = np.flatnonzero(share.max(axis=0) > (1e-16 if self.structure else 0))
        cell_of, members = self.cell_of.take(live, axis=1), np.zeros(share.shape)
        counts = self.classes.counts(self.success(point)[cell_of], share[:, live])
        members[:, live] = counts.members
        by_cell = (np.bincount(cell_of.ravel(), n.ravel(), self.items.n_cells) for n in counts[1:3])
        item = item_step(self.items, point.item, *by_cell)
        if self.structure:
            step = partial(structure_step, self.structure)
            profile = np.concatenate([*map(step, self.by_group(point.profile), members)])
            return counts.loglik, Point(item, profile)
        members[(members < _EMPTY) & (members < self.n_persons * share)] = 0
        roots = np.sqrt(members / members.sum(axis=1, keepdims=True))
        return counts.loglik, Point(item, roots.ravel())

    def climb(self, point: Point, max_iterations: int, known: Estimates | None = None) -> Estimates:
        """A climb that slows down at the height of a `known` maximum ends with that."""
        settled, returns = _SETTLED_IF_HEAVY if self.is_heavy else _SETTLED, 0
        heights, rounds = [-np.inf] * _WINDOW, self._rounds(point)
        for _ in range(max_iterations):
            point, loglik = next(rounds)[:2]
            is_slow = loglik < heights[-1] + _SLOW
            if is_slow and known and known.converged and abs(loglik - known.loglik) < _SAME:
                return known
            if not loglik < heights[-_WINDOW] + settled:
                heights.append(loglik)
            elif returns < _MOST_RETURNS and (refilled := self._refilled(point)):
                heights, rounds, returns = [-np.inf] * _WINDOW, self._rounds(refilled), returns + 1
            else:
                return Estimates(point, loglik, True)
        return Estimates(*next(rounds)[:2], False)

    def _rounds(self, point: Point) -> Iterator[Cycle]:
        """Yield the first of every three steps, of which the last is from a leap."""
        return islice(squarem(self.step, point, self._allowed, _PACE), 0, None, 3)

    def _allowed(self, ahead: Point, last: Point) -> Point:
        item, profile = ahead
        if self.structure:
            limits = np.tile(self.structure.limits, self.n_groups)
            profile = profile.clip(-limits, limits)
        else:
            profile = np.abs(profile) * (last.profile > 0)
        # EM leaves a bound only slowly, so a leap stops short of any that it would reach.
        inside, counts = allowed(self.items, item), self.items.counts
        is_moved = np.logical_or.reduceat(inside != item, counts.cumsum() - counts).repeat(counts)
        return Point(inside + 0.1 * (last.item - inside) * is_moved, profile)

    def _refilled(self, point: Point) -> Point | None:
        """With the empty classes that the likelihood would now fill, if there are any."""
        if self.structure or (share := self.share(point)).all():
            return None
        trace = np.maximum(share, 1e-12)
        members = self.classes.counts(self.success(point)[self.cell_of], trace).members
        if not (growing := (share == 0) & (members > _GROWING * self.n_persons * trace)).any():
            return None
        return Point(point.item, np.sqrt(share + growing * 0.02 / self.n_persons).ravel())
