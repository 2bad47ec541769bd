"""The groups of a DIF analysis: who is in them, and what each has answered."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...data.responses import Cells, Responses
from ...population.groups import Grouping, steps_from
from ...runtime.errors import listing

FEW_RESPONSES = 10  # of one group to one item

_FEW_PERSONS = 50


class Design(NamedTuple):
    labels: list[Any]  # sorted, so that the order of the rows plays no part
    reference: int
    of_person: np.ndarray
    cells: Cells  # with item j of group g as item g * items + j
    counts: np.ndarray  # items x groups x categories
    steps: np.ndarray  # by group: the links of a chain of forms from the reference, or -1

    @classmethod
    def of(cls, data: Responses, reference: Any, loads: np.ndarray, fewest: int) -> Design:
        """`loads` is items x factors. A link needs the `fewest` common items on every factor."""
        labels, chosen, of_person = Grouping.of(data, reference, "DIF", "DIF")
        (n_items, width), cells = data.counts.shape, data.cells
        cells = cells.offset_by(of_person * n_items)
        counts = np.bincount(
            width * cells.item + cells.code, minlength=data.counts.size * len(labels)
        )
        counts = counts.reshape(-1, n_items, width).swapaxes(0, 1)
        steps = steps_from(
            np.arange(len(labels)) == chosen,
            np.zeros(n_items, bool),
            counts.sum(axis=-1) > 0,
            lambda common: (common.T @ loads.astype(int) >= fewest).all(axis=1),
        )
        return cls(labels, chosen, of_person, cells, counts, steps)

    @property
    def seen(self) -> np.ndarray:
        """Items x groups: whether anybody answered."""
        return self.counts.sum(axis=-1) > 0

    def is_at_an_end(self, counts: np.ndarray) -> np.ndarray:
        """Return whether items x any x categories counts are all in the lowest or the highest."""
        used = self.counts.sum(axis=1, keepdims=True) > 0
        inner = (np.cumsum(used, axis=-1) > 1, np.cumsum(used[..., ::-1], axis=-1)[..., ::-1] > 1)
        return np.minimum(*((counts * side).sum(axis=-1) for side in inner)) == 0

    @property
    def focal(self) -> np.ndarray:
        return np.arange(len(self.labels)) != self.reference

    @property
    def base(self) -> np.ndarray:
        """The group that each item's effects are measured from: of the nearest to the reference
        that have the item, the one with the most responses."""
        steps = np.where(self.seen, self.steps, len(self.labels))
        return (self.counts.sum(axis=-1) * (steps == steps.min(axis=1, keepdims=True))).argmax(
            axis=1
        )

    def naming(self, mask: np.ndarray, items: tuple[str, ...]) -> str:
        """Return some of the items x groups, for a message."""
        pairs = [f"{items[j]!r} in {str(self.labels[g])!r}" for j, g in np.argwhere(mask)]
        return ", ".join(pairs[:8]) + (f" and {len(pairs) - 8} more" if len(pairs) > 8 else "")

    def small(self, data: Responses) -> list[str]:
        """Return a caution about small groups, if there are any."""
        sizes = np.bincount(self.of_person[data.answered > 0])
        few = [label for label, n in zip(self.labels, sizes, strict=True) if n < _FEW_PERSONS]
        caution = (
            f"The group {listing(few)} has under {_FEW_PERSONS} persons. Its intervals and "
            "p-values are rough, and only very large DIF can show."
        )
        return [caution] if few else []


def split(cells: Cells, n_items: int) -> Iterator[tuple[int, np.ndarray, Cells]]:
    """Yield each group, its persons and their cells, from cells numbered as in `Design`.

    A person with no response adds nothing to any likelihood, and goes with the person after them.
    """
    of_person = cells.item[np.minimum(cells.start[:-1], len(cells.item) - 1)] // n_items
    for group in np.unique(of_person):
        persons = np.flatnonzero(of_person == group)
        yield int(group), persons, cells.of(persons).offset_by(-group * n_items)
