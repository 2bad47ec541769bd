"""The curves of a test that has items of a user's type, with the methods of `Curves`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .curves import Curves, draw_categories, information
from .expression import ItemType

_ABILITIES = np.linspace(-4, 4, 33)  # where an item's largest information is looked for


class CustomCurves(NamedTuple):
    built_in: Curves  # with a softmax item standing in for each custom one
    types: tuple[ItemType, ...]
    number: np.ndarray  # (..., items): the place among `types`, or -1 for a built-in item
    values: np.ndarray  # (..., items, columns): a constant in the term, and then the parameters

    @property
    def slope(self) -> np.ndarray:
        return self.built_in.slope

    def local(self) -> np.ndarray:
        return np.concatenate([self.built_in.local(), self.values], axis=-1)

    def shifted(self, term: np.ndarray) -> CustomCurves:
        values = self.values + term[..., None] * np.eye(self.values.shape[-1])[0]
        return self._replace(built_in=self.built_in.shifted(term), values=values)

    def at(self, *index: int | slice | np.ndarray) -> CustomCurves:
        built_in = self.built_in.at(*index)
        return CustomCurves(built_in, self.types, self.number[index], self.values[index])

    def each_type(self) -> Iterator[tuple[ItemType, np.ndarray, slice]]:
        """Yield each type that is present, with a mask of its items and a slice of categories."""
        for number, kind in enumerate(self.types):
            if (rows := self.number == number).any():
                yield kind, rows, slice(kind._n_categories)

    def probabilities(self, term: np.ndarray) -> np.ndarray:
        prob = self.built_in.probabilities(term)
        for kind, rows, categories in self.each_type():
            prob[rows, categories] = np.exp(kind._table(term[rows], self.values[rows]))
        return prob

    def by_term(self, term: np.ndarray) -> np.ndarray:
        custom = self._by(term, 1)[..., 0, :, :]
        return np.where(self.number[..., None, None] < 0, self.built_in.by_term(term), custom)

    def by_shape(self, term: np.ndarray, feature: np.ndarray) -> np.ndarray:
        usual = self.built_in.by_shape(term, feature) * (self.number < 0)[:, None, None, None]
        custom = feature[:, None] @ self._by(term, self.values.shape[-1])
        return np.concatenate([usual, custom.swapaxes(1, 2)], axis=2)

    def _by(self, term: np.ndarray, count: int) -> np.ndarray:
        """Return the probabilities' derivatives by the first `count` of the `values`.

        They are items x count x categories x points, and zero for a built-in item.
        """
        found = np.zeros((*self.number.shape, count, self.built_in.score.shape[-1], term.shape[-1]))
        for kind, rows, categories in self.each_type():
            given = term[rows], self.values[rows]
            prob = np.exp(kind._table(*given))
            found[rows, :, categories] = prob[:, None] * kind._derivatives(*given, count)
        return found

    def most_information(self) -> np.ndarray:
        custom = 4 / 3 * information(self, self.slope * _ABILITIES).max(axis=1)
        return np.where(self.number < 0, self.built_in.most_information(), custom)

    def draw(self, ability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        each = self.probabilities(self.slope @ ability)
        return np.array([draw_categories(prob, rng) for prob in each], np.int8)
