"""The standardised responses of enough persons to judge the data by."""

from functools import cached_property

import numpy as np

from ..responses import Responses

_ENOUGH_CELLS, _MOST_CELLS = 2**16, 2**22
_ENOUGH_FOR_AN_ITEM = 1000  # responses
_MOST_PAIRED_ITEMS = 500
_MOST_TABLE_CELLS = 2**23
_AS_GOOD = 0.9


class Sample:
    """Arrays by cell follow `cells`: `owner` is its person, and `value` its standardised response.

    Everything but `table` costs time in proportion to the observed cells.
    """

    def __init__(self, data: Responses) -> None:
        """Take every person who answered anything, or if they are many, a fixed random few."""
        persons = np.flatnonzero(data.answered)
        wanted = min(max(_ENOUGH_CELLS, _ENOUGH_FOR_AN_ITEM * len(data.items)), _MOST_CELLS)
        if (size := max(wanted * len(persons) // len(data.cells.code), 100)) < len(persons):
            persons = np.sort(np.random.default_rng(0).choice(persons, size, replace=False))
        cells = data.cells if len(persons) == len(data.persons) else data.cells.of(persons)
        self.data, self.persons, self.cells = data, persons, cells
        self.n_persons, self.n_items = len(persons), len(data.items)
        self.owner, self.item = cells.persons().astype(np.intp), cells.item.astype(np.intp)
        self.responses = np.bincount(self.item, minlength=self.n_items)
        codes, count = cells.code.astype(float), np.maximum(self.responses, 1)
        self.mean = self.by_item(codes) / count
        self.sd = sd = np.sqrt(np.maximum(self.by_item(codes * codes) / count - self.mean**2, 0))
        self.varies = sd > 1e-6
        self.value = (codes - self.mean[self.item]) / np.where(self.varies, sd, np.inf)[self.item]

    def by_item(self, by_cell: np.ndarray) -> np.ndarray:
        """Return each item's sum of a value by cell."""
        return np.bincount(self.item, by_cell, self.n_items)

    def by_person(self, by_cell: np.ndarray) -> np.ndarray:
        """Return each person's sum of a value by cell."""
        return np.add.reduceat(by_cell, self.cells.start[:-1])

    def with_the_rest(self, weight: np.ndarray) -> np.ndarray:
        """Return each item's covariance with the weighted sum of the others, in standard errors."""
        weighted = self.value * weight[self.item]
        rest = self.by_person(weighted)[self.owner] - weighted
        count = np.maximum(self.responses, 1)
        variance = self.by_item(rest * rest) - self.by_item(rest) ** 2 / count
        return self.by_item(self.value * rest) / np.sqrt(np.maximum(variance, 1e-12))

    def signs_among(self, chosen: np.ndarray) -> np.ndarray:
        """Return each `chosen` item's side of their main trait as 1 or -1, and 0 for the rest."""
        weight = chosen * 1.0
        against = chosen & self.varies & (self.with_the_rest(weight) <= 0)
        if not against.any():
            return weight
        plain = weight = np.where(against, -1.0, weight)
        # With half the items reversed the plain sum is noise, so start from their first component.
        if len(kept := np.flatnonzero(chosen[self.paired])) > 1:
            weight, products = np.zeros(self.n_items), self.products[np.ix_(kept, kept)]
            weight[self.paired[kept]] = np.linalg.eigh(products)[1][:, -1]
            weight = np.sign(self.with_the_rest(weight)) * chosen
        # That component leaves the signs of a second trait to chance, and the plain sum does not.
        if plain @ self.with_the_rest(plain) >= _AS_GOOD * weight @ self.with_the_rest(weight):
            weight = plain
        first = weight[np.argmax(weight != 0)]
        return weight * (np.sign(weight.sum()) or first)

    @cached_property
    def signs(self) -> np.ndarray:
        """Each item's side of the main trait; most are positive."""
        return self.signs_among(np.ones(self.n_items, dtype=bool))

    @cached_property
    def paired(self) -> np.ndarray:
        """The items that are also judged in pairs: all, or if they are many the most answered."""
        most = min(_MOST_PAIRED_ITEMS, max(_MOST_TABLE_CELLS // self.n_persons, 2))
        order = np.argsort(-self.responses, kind="stable")
        return np.sort(order[self.varies[order]][:most])

    @cached_property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """Persons x `paired` items: the values, with 0 for a gap, and 1 where there is none."""
        column = np.full(self.n_items, len(self.paired))
        column[self.paired] = np.arange(len(self.paired))
        table = np.zeros((2, self.n_persons * (len(self.paired) + 1)), dtype=np.float32)
        at = self.owner * (len(self.paired) + 1) + column[self.item]
        table[0, at], table[1, at] = self.value, 1
        values, seen = table.reshape(2, self.n_persons, -1)[..., :-1]
        return values, seen

    @cached_property
    def overlap(self) -> np.ndarray:
        """How many persons answered both of each two `paired` items."""
        seen = self.table[1]
        return (seen.T @ seen).astype(float)

    @cached_property
    def products(self) -> np.ndarray:
        """For each two `paired` items, the sum of their values' products; 0 for an item's own."""
        values = self.table[0]
        return (values.T @ values) * (1 - np.eye(values.shape[1]))
