"""The curves of a test that has items of a user's own type, with the methods of `Curves`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..parameters.blocks import Variables
from ..parameters.chain import STEP
from .curves import Curves, draw_categories
from .expression import ItemType

_ABILITIES = np.linspace(-4, 4, 33)  # where an item's largest information is looked for


@dataclass(frozen=True)
class CustomCurves:
    """An own item's ability is its stand-in's logit, and its shape has its type's parameters."""

    built_in: Curves  # with a stand-in of slope 1 for each own item
    types: tuple[ItemType, ...]
    number: np.ndarray  # (..., items): the place among `types`, or -1 for a built-in item
    values: np.ndarray  # (..., items, columns): the parameters of an own item, side by side

    @property
    def slope(self) -> np.ndarray:
        return self.built_in.slope

    def local(self) -> np.ndarray:
        return np.concatenate([self.built_in.local(), self.values], axis=-1)

    def moved(self, step: np.ndarray) -> CustomCurves:
        usual, own = np.split(step, [-self.values.shape[-1]], axis=-1)
        return replace(self, built_in=self.built_in.moved(usual), values=self.values + own)

    def shifted(self, term: np.ndarray) -> CustomCurves:
        return replace(self, built_in=self.built_in.shifted(term))

    def ability(self, rows: np.ndarray, term: np.ndarray) -> np.ndarray:
        """Return the points at which to take the curves of some own items, from all the terms."""
        return term[rows][0] + self.built_in.cut[rows][0, 1]

    def at(self, *index: int | slice | np.ndarray) -> CustomCurves:
        built_in = self.built_in.at(*index)
        return CustomCurves(built_in, self.types, self.number[index], self.values[index])

    def each_type(self) -> Iterator[tuple[ItemType, np.ndarray, Variables]]:
        """Yield each type that is present, with a mask of its rows and their parameters."""
        for number, own in enumerate(self.types):
            if (rows := self.number == number).any():
                ends = np.cumsum([len(start) for start in own._starts.values()])
                parts = np.split(self.values[rows], ends, axis=-1)
                yield own, rows, dict(zip(own._starts, parts, strict=False))

    def probabilities(self, term: np.ndarray) -> np.ndarray:
        prob = self.built_in.probabilities(term)
        for own, rows, values in self.each_type():
            prob[rows, : own._n_categories] = np.exp(own._table(self.ability(rows, term), values))
        return prob

    def by_term(self, term: np.ndarray) -> np.ndarray:
        return (self.probabilities(term + STEP) - self.probabilities(term - STEP)) / (2 * STEP)

    def by_shape(self, term: np.ndarray, feature: np.ndarray) -> np.ndarray:
        parts = [self.built_in.by_shape(term, feature)]
        for step in STEP * np.eye(self.values.shape[-1]):
            up, down = (replace(self, values=self.values + way) for way in (step, -step))
            change = (up.probabilities(term) - down.probabilities(term)) / (2 * STEP)
            parts.append((feature @ change)[:, :, None])
        return np.concatenate(parts, axis=2)

    def most_information(self) -> np.ndarray:
        term = self.slope * _ABILITIES
        prob = np.maximum(self.probabilities(term), 1e-8)
        own = np.nan_to_num(self.by_term(term) ** 2 / prob).sum(axis=1).max(axis=1)
        return np.where(self.number < 0, self.built_in.most_information(), 4 / 3 * own)

    def draw(self, ability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.array(
            [draw_categories(prob, rng) for prob in self.probabilities(self.slope @ ability)],
            np.int8,
        )
