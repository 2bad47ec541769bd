"""Responses of persons to items, held as their observed cells."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..runtime.errors import InputError, listing
from .answers import Answers
from .background import Background, Roles
from .coding import Coding, Label as Label

if TYPE_CHECKING:
    from .survey import Survey

MISSING = -1
MAX_CATEGORIES = 127  # codes are int8
MAX_DENSE_CELLS = 2_000_000_000
_CHUNK_CELLS = 2**16


class Cells(NamedTuple):
    """Observed cells by person: person i owns positions ``start[i]:start[i + 1]``."""

    start: np.ndarray  # int64, one more than the persons
    item: np.ndarray  # int32, rising within a person
    code: np.ndarray  # int8, the position of the response in the item's categories

    @classmethod
    def from_codes(cls, codes: np.ndarray) -> Cells:
        """Collect the cells of a persons x items array in which `MISSING` marks a gap."""
        seen, size = codes != MISSING, 1 + _CHUNK_CELLS // codes.shape[1]
        items = np.tile(np.arange(codes.shape[1], dtype=np.int32), min(size, len(codes)))
        start = np.append(0, np.cumsum(seen.sum(axis=1), dtype=np.int64))
        item, code = np.empty(start[-1], np.int32), np.empty(start[-1], np.int8)
        for first in range(0, len(codes), size):  # positions beat a mask, but take much memory
            at = np.flatnonzero(seen[first : first + size])
            span = slice(start[first], start[first] + len(at))
            item[span], code[span] = items.take(at), codes[first : first + size].take(at)
        return cls(start, item, code)

    @classmethod
    def from_items(cls, items: Iterable[tuple[np.ndarray, np.ndarray]], n_persons: int) -> Cells:
        """Collect each item's persons, none of them twice, and their codes."""
        from scipy.sparse import csc_array

        owners, codes = zip(*items, strict=True)
        start = np.cumsum([0, *map(len, owners)], dtype=np.int32)
        arrays = np.concatenate(codes), np.concatenate(owners, dtype=np.int32), start
        rows = csc_array(arrays, shape=(n_persons, len(owners))).tocsr()
        cells = cls(rows.indptr.astype(np.int64), rows.indices, rows.data)
        return cells.where(cells.code != MISSING)

    def persons(self) -> np.ndarray:
        """Return the person that owns each cell."""
        return np.repeat(np.arange(len(self.start) - 1, dtype=np.int32), np.diff(self.start))

    def between(self, first: int, stop: int) -> Cells:
        """Return the cells of persons `first` to `stop - 1`."""
        start = self.start[first : stop + 1]
        span = slice(start[0], start[-1])
        return Cells(start - start[0], self.item[span], self.code[span])

    def of(self, persons: np.ndarray) -> Cells:
        """Return the cells of some persons, in that order."""
        sizes = np.diff(self.start)[persons]
        start = np.append(0, np.cumsum(sizes))
        position = np.arange(start[-1]) + np.repeat(self.start[persons] - start[:-1], sizes)
        return Cells(start, self.item[position], self.code[position])

    def where(self, kept: np.ndarray) -> Cells:
        """Return some of the cells, for the same persons."""
        gone = np.searchsorted(np.flatnonzero(~kept), self.start)
        return Cells(self.start - gone, self.item[kept], self.code[kept])

    def offset_by(self, offset: np.ndarray) -> Cells:
        """Return the cells with a number added to their items: one for all persons, or each."""
        sizes = np.diff(self.start)
        added = np.repeat(np.broadcast_to(offset, sizes.shape).astype(np.int32), sizes)
        return self._replace(item=self.item + added)

    def matrix(self, values: np.ndarray, n_items: int) -> Any:
        """Return the cells' values as a sparse persons x items array, which shares their memory."""
        from scipy.sparse import csr_array

        shape = len(self.start) - 1, n_items
        return csr_array((values, self.item, self.start.astype(np.int32)), shape=shape)

    def to_codes(self, n_items: int) -> np.ndarray:
        """Spread the cells over a persons x items array."""
        n_persons = len(self.start) - 1
        if n_persons * n_items > MAX_DENSE_CELLS:
            raise InputError(
                f"A full table of {n_persons:,} persons by {n_items:,} items is past the limit of "
                f"{MAX_DENSE_CELLS:,} cells. Use fewer persons or items."
            )
        if len(self.code) == n_persons * n_items:
            return self.code.reshape(n_persons, n_items).astype(np.int8)
        codes = np.full((n_persons, n_items), MISSING, dtype=np.int8)
        codes[self.persons(), self.item] = self.code
        return codes


def positions_by(item: np.ndarray, names: Sequence[str]) -> dict[str, np.ndarray]:
    """Return the positions in `item` that hold each item's number."""
    ends = np.cumsum(np.bincount(item, minlength=len(names)))
    order = np.argsort(item.astype(np.min_scalar_type(len(names))), kind="stable")  # a radix sort
    return dict(zip(names, np.split(order, ends[:-1]), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Responses:
    """Coded responses, as `read_responses` returns them. Print one to see how it was read.

    Attributes
    ----------
    items : tuple of str
        Item names.
    persons : pandas.Index
        Unique person labels (whole numbers or text), in the order of the input.
    categories : dict
        Each item's category labels, lowest first. A response is coded by its position here.
    groups : pandas.Index or None
        Each person's group label.
    notes : tuple of str
        What the reader set aside, recoded or noticed.
    key : dict
        The right answers to each item that was scored by a key.
    coding : Coding
        The key, scores and codes for no answer. Results and banks read new persons by it.
    options : pandas.DataFrame
        Persons x keyed items: the raw answers, with NaN where there is none.
    covariates : pandas.DataFrame
        Persons x covariates, as numbers or text, with NaN for a gap.
    weights : pandas.Series or None
        The survey weights, scaled to sum to the number of persons.
    """

    cells: Cells
    items: tuple[str, ...]
    persons: pd.Index
    categories: dict[str, tuple[Label, ...]]
    groups: pd.Index | None = None
    notes: tuple[str, ...] = ()
    raw_answers: Answers | None = None
    background: Background | None = None
    set_aside: tuple[str, ...] = ()  # the items that a model left out, as all answered them alike
    coding: Coding = field(default_factory=Coding)
    forms: pd.Index | None = None  # by person, if they differ in items and are not the `groups`

    @property
    def _roles(self) -> Roles:
        return self.background.roles if self.background else Roles()

    @property
    def covariates(self) -> pd.DataFrame:
        """The persons' covariates, with no column if none was read."""
        table = self.background.table if self.background else pd.DataFrame(index=self.persons)
        return table[list(self._roles.covariates)].set_axis(self.persons)

    @property
    def weights(self) -> pd.Series | None:
        """The survey weights, which sum to the number of persons."""
        name = self._roles.weights
        return pd.Series(self.survey.weight, self.persons, name=name) if name else None

    @property
    def is_survey(self) -> bool:
        """Whether the persons have weights, or were drawn in clusters."""
        return bool(self._roles.weights or self._roles.jackknife)

    @cached_property
    def survey(self) -> Survey:
        from .survey import Survey

        return Survey.of(self.background, len(self.persons))

    @cached_property
    def frequencies(self) -> np.ndarray:
        """How many persons each row counts for in a descriptive statistic.

        Whole-number weights stay as they were given, so that they equal repeated rows. Others are
        scaled to sum to the number of persons. Without weights, each row counts once.
        """
        if self.background and (name := self._roles.weights):
            given = self.background.table[name].to_numpy(float)
            if not (given % 1).any():
                return given
        return self.survey.weight

    def refuse_survey(self, user: str) -> None:
        """Refuse weights and clusters, on behalf of something that would ignore them."""
        if self.is_survey:
            raise InputError(
                f"{user} cannot allow for survey weights or clusters. Read the responses without "
                "`weights` and `jackknife`, or fit an item model by `ml`."
            )

    @property
    def key(self) -> dict[str, tuple[Label, ...]]:
        """The right answers to each item that was scored by a key."""
        scored = self.categories.keys() - self.coding.unscored
        return {item: answers for item, answers in self.coding.key.items() if item in scored}

    @property
    def options(self) -> pd.DataFrame:
        """The raw answers to the keyed items, one categorical column an item."""
        choices = self.raw_answers.choices if self.raw_answers else {}
        columns = {item: raw.by_person(len(self.persons)) for item, raw in choices.items()}
        return pd.DataFrame(columns, index=self.persons)

    def setting_aside(self, gone: np.ndarray) -> Responses:
        """Return the responses without the items in a mask, whose names it keeps."""
        items, cells = tuple(compress(self.items, ~gone)), self.cells.where(~gone[self.cells.item])
        return replace(
            self,
            cells=cells._replace(item=(np.cumsum(~gone, dtype=np.int32) - 1)[cells.item]),
            items=items,
            categories={item: self.categories[item] for item in items},
            raw_answers=self.raw_answers and self.raw_answers.of_items({*items}),
            set_aside=(*self.set_aside, *compress(self.items, gone)),
        )

    def for_scores(self) -> Responses:
        """Return the responses with every item that was not reached at its lowest category."""
        if not (late := self.raw_answers and self.raw_answers.not_reached):
            return self
        items = []
        for item, (persons, given) in self.by_item().items():
            added = np.setdiff1d(late.get(item, persons[:0]), persons)
            items.append((np.append(persons, added), np.pad(given, (0, len(added)))))
        return replace(self, cells=Cells.from_items(items, len(self.persons)))

    def by_item(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return for each item the positions of the persons who answered it, and their codes."""
        owner, cells = self.cells.persons(), positions_by(self.cells.item, self.items)
        return {item: (owner[at], self.cells.code[at]) for item, at in cells.items()}

    @property
    def codes(self) -> np.ndarray:
        """A persons x items array of category positions, with -1 for a missing cell."""
        return self.cells.to_codes(len(self.items))

    @cached_property
    def answered(self) -> np.ndarray:
        """The number of items that each person answered."""
        return np.diff(self.cells.start)

    @cached_property
    def counts(self) -> np.ndarray:
        """An items x categories array: how often each category was chosen."""
        width = max(len(labels) for labels in self.categories.values())
        (_, item, code), counts = self.cells, np.zeros(len(self.items) * width, np.intp)
        step = max(2**16, len(counts))  # in pieces that stay in the processor's cache
        for first in range(0, len(code), step):
            flat = item[first : first + step] * np.intp(width) + code[first : first + step]
            counts += np.bincount(flat, minlength=len(counts))
        return counts.reshape(-1, width)

    @cached_property
    def weighted_counts(self) -> np.ndarray:
        """The `counts`, with each response counted by its person's frequency."""
        if self.weights is None:
            return self.counts
        cells, counts = self.cells, np.zeros(self.counts.shape)
        np.add.at(counts, (cells.item, cells.code), self.frequencies[cells.persons()])
        return counts

    def to_frame(self) -> pd.DataFrame:
        """Return the responses under their own labels, one ordered categorical column an item."""
        columns = {
            item: pd.Categorical.from_codes(codes, list(self.categories[item]), ordered=True)
            for item, codes in zip(self.items, self.codes.T, strict=True)
        }
        return pd.DataFrame(columns, index=self.persons)

    def __repr__(self) -> str:
        n_persons, n_items = len(self.persons), len(self.items)
        missing = n_persons * n_items - len(self.cells.code)
        lines = [f"Responses of {n_persons:,} persons to {n_items:,} items, {missing:,} missing"]
        by_scale: dict[tuple[Label, ...], list[str]] = {}
        for item in self.items:
            by_scale.setdefault(self.categories[item], []).append(item)
        for labels, items in by_scale.items():
            scale = " < ".join(map(str, labels))
            lines.append(f"  {listing(items, most=30)}: {scale}, coded 0 to {len(labels) - 1}")
        return "\n".join(lines + [f"  {note}" for note in self.notes])
