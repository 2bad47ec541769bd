"""The curves of a test that has items of a user's type, with the methods of `Curves`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .curves import Curves, draw_categories
from .expression import ItemType

if TYPE_CHECKING:
    from .interpolation import Tabulated

_ABILITIES, _SPACING = np.linspace(-4, 4, 81, retstep=True)  # to find the largest information
_LEAST = -50.0  # in a table; a cubic would overshoot beside a fall to a log that has underflowed


def placed(array: Any, index: Any, values: Any) -> Any:
    """Return a copy of an array or a tensor, with other values at an index."""
    if not isinstance(array, np.ndarray):
        return array[index].set(values)
    array = array.astype(np.result_type(array, values))
    array[index] = values
    return array


class CustomCurves(NamedTuple):
    """In the first four arrays, a softmax item stands in for each custom one."""

    slope: Any
    cut: Any
    asymptote: Any
    score: Any
    values: Any  # (..., items, columns): a constant in the term, and then the type's parameters
    number: np.ndarray  # (..., items): the place among `types`, or -1 for a built-in item
    types: tuple[ItemType, ...]

    @property
    def built_in(self) -> Curves:
        return Curves(*self[:4])

    def local(self) -> np.ndarray:
        return np.concatenate([self.built_in.local(), self.values], axis=-1)

    def shifted(self, term: np.ndarray) -> CustomCurves:
        step = (term * (self.number >= 0))[..., None] * np.eye(self.values.shape[-1])[0]
        return self._replace(cut=self.built_in.shifted(term).cut, values=self.values + step)

    def at(self, *index: int | slice | np.ndarray) -> CustomCurves:
        return self._replace(**{name: getattr(self, name)[index] for name in self._fields[:-1]})

    def contiguous(self) -> Tabulated:
        return self.tabulated(0, is_rough=True).contiguous()  # fine enough for scores

    def tabulated(self, order: int, xp: Any = np, is_rough: bool = False) -> Tabulated:
        """Return the curves as the kernels read them, with derivatives up to some `order`."""
        from .interpolation import KNOTS, Tabulated

        grids = [KNOTS[1]] * 3 if is_rough else KNOTS
        ways = np.eye(1 + max(sum(map(len, kind._starts.values())) for kind in self.types))
        cut, shape = self.cut, (len(self.number), self.score.shape[1])
        tables = [
            xp.zeros((shape[0], *[len(ways) * (k <= order)] * k, shape[1], len(knots)))
            for k, knots in enumerate(grids)
        ]
        for kind, mask, categories in self.each_type():
            values = self.values[rows := np.flatnonzero(mask)]
            shift = kind._constant(values)[:, None]
            cut = placed(cut, (rows, categories), shift)
            for k, knots in enumerate(grids[: order + 1]):
                found = kind._table(knots - shift, values, *[ways] * k)
                tables[k] = placed(tables[k], (rows, ..., categories, slice(None)), found)
        log_prob = xp.maximum(tables[0], _LEAST)
        return Tabulated(
            self.slope, cut, *self[2:4], self.number >= 0, log_prob, tables[1], -tables[2]
        )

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
        found = np.zeros((*self.number.shape, count, self.score.shape[-1], term.shape[-1]))
        for kind, rows, categories in self.each_type():
            given, ways = (term[rows], self.values[rows]), np.eye(count, self.values.shape[-1])
            prob = np.exp(kind._table(*given))
            found[rows, :, categories] = prob[:, None] * kind._table(*given, ways)
        return found

    def most_information(self) -> np.ndarray:
        found, is_usual = np.empty(len(self.number)), self.number < 0
        if is_usual.any():
            found[is_usual] = self.built_in.at(is_usual).most_information()
        for kind, rows, _ in self.each_type():
            # The information is the squared slope of twice the probabilities' roots.
            unit = np.abs(self.slope[rows]).clip(1)
            rise = np.diff(2 * np.exp(kind._table(unit * _ABILITIES, self.values[rows]) / 2))
            found[rows] = 4 / 3 * (rise**2).sum(axis=1).max(axis=1) / (_SPACING * unit[:, 0]) ** 2
        return found

    def draw(self, ability: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        each = self.probabilities(self.slope @ ability)
        return np.array([draw_categories(prob, rng) for prob in each], np.int8)
