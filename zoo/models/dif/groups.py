"""The groups of a DIF analysis: who is in them, and what each has answered."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.readers.values import as_text
from ...data.responses import Cells, Responses
from ...runtime.errors import InputError, listing

MAX_GROUPS = 500
FEWEST_PERSONS = 10
FEW_RESPONSES = 10  # of one group to one item

_FEW_PERSONS = 50


class Design(NamedTuple):
    labels: list[Any]  # sorted, so that the order of the rows plays no part
    reference: int
    of_person: np.ndarray
    cells: Cells  # with item j of group g as item g * items + j
    counts: np.ndarray  # items x groups x categories

    @classmethod
    def of(cls, data: Responses, reference: Any) -> Design:
        of_person, found = pd.factorize(data.groups, sort=True)
        labels, n_items = found.tolist(), len(data.items)
        if len(labels) < 2:
            raise InputError(f"DIF compares groups, but every person is in {listing(labels)}.")
        sizes = np.bincount(of_person[data.answered > 0], minlength=len(labels))
        if (tiny := sizes < FEWEST_PERSONS).any():
            raise InputError(
                f"Fewer than {FEWEST_PERSONS} persons answered any item in the group "
                f"{listing(found[tiny])}, which is too few to estimate DIF. Join such groups to "
                "others, or remove their rows."
            )
        if len(labels) > MAX_GROUPS:
            raise InputError(f"DIF takes at most {MAX_GROUPS} groups; got {len(labels):,}.")
        names = [str(label) for label in labels]
        asked = str(reference) if str(reference) in names else as_text(reference)
        if reference is not None and asked not in names:
            raise InputError(
                f"The reference {reference!r} is not among the groups {listing(names)}."
            )
        chosen = int(sizes.argmax()) if reference is None else names.index(asked)
        cells = data._cells.offset_by(of_person * n_items)
        counts = np.bincount(2 * cells.item + cells.code, minlength=2 * n_items * len(labels))
        return cls(labels, chosen, of_person, cells, counts.reshape(-1, n_items, 2).swapaxes(0, 1))

    @property
    def seen(self) -> np.ndarray:
        """Items x groups: whether anybody answered."""
        return self.counts.sum(axis=-1) > 0

    @property
    def constant(self) -> np.ndarray:
        """Items x groups: whether all who answered gave the same response."""
        return self.seen & ~self.counts.all(axis=-1)

    @property
    def focal(self) -> np.ndarray:
        return np.arange(len(self.labels)) != self.reference

    @property
    def base(self) -> np.ndarray:
        """The group that each item's effects are measured from: the reference if it has the item,
        and otherwise the group with the most responses."""
        responses = self.counts.sum(axis=-1)
        return np.where(responses[:, self.reference], self.reference, responses.argmax(axis=1))

    def numbers_of(self, groups: pd.Index | None) -> np.ndarray:
        """Return the places among `labels` of other persons' groups."""
        if groups is None:
            raise InputError(
                "Scores under DIF need each person's group; name its column in `group`."
            )
        numbers = pd.Index(map(str, self.labels)).get_indexer(groups.astype(str))
        if (numbers < 0).any():
            raise InputError(
                f"The fit has no group {listing(groups[numbers < 0].unique())}; its groups are "
                f"{listing(self.labels)}."
            )
        return numbers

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
