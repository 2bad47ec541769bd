"""The form to which every source is brought: columns, each held as its distinct values.

A column of responses has a handful of distinct values however long it is, so all parsing and
checking is done on those, and the rows are only touched by one look-up at the end.
A text file or a sheet is first a `Grid` of cells, until its header is known.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from ..responses import Label
from .limits import check_table_size
from .values import parse, tidy

EMPTY = -1


class Rows(NamedTuple):
    """How messages refer to rows: by line, spreadsheet row or index label."""

    noun: str
    labels: np.ndarray | pd.Index
    files: np.ndarray | None = None  # each row's, where several files were stacked

    def name(self, row: int) -> str:
        file = "" if self.files is None else f" of {self.files[row]!r}"
        return f"{self.noun} {self.labels[row]}{file}"

    def first(self, marked: np.ndarray) -> str:
        return self.name(int(marked.argmax()))

    def take(self, rows: np.ndarray | slice) -> Rows:
        return Rows(self.noun, self.labels[rows], None if self.files is None else self.files[rows])


@dataclass(eq=False)
class Column:
    """A column in which row i holds ``levels[at[i]]``, or nothing where ``at[i]`` is `EMPTY`."""

    name: str
    levels: np.ndarray
    at: np.ndarray
    rows: Rows
    ordered: bool = False  # the levels are declared categories, lowest first, used or not
    value_labels: dict[Label, str] = field(default_factory=dict)
    description: str = ""  # what a second header says of it
    persons: Any = None  # of an item: each row's position among all the persons
    turn: np.ndarray | int = 0  # and how late in the test the item came, for all rows or each

    @classmethod
    def of(cls, name: str, cells: Any, rows: Rows) -> Column:
        """Collect the distinct values of a one-dimensional array."""
        cells = np.ascontiguousarray(cells) if isinstance(cells, np.ndarray) else cells
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "f":  # floats are slow to hash
            zero, one = cells == 0, cells == 1
            if zero.any() and one.any() and (zero | one | np.isnan(cells)).all():
                at = zero.view(np.int8) + 2 * one.view(np.int8) - 1
                return cls(name, np.array([0, 1], cells.dtype), at, rows)
        at, levels = pd.factorize(cells)
        return cls(name, np.asarray(levels), narrow(at, len(levels)), rows)

    @cached_property
    def values(self) -> list[Label]:
        """What each level means."""
        return [parse(level) for level in self.levels]

    @cached_property
    def counts(self) -> np.ndarray:
        """How many rows hold each level."""
        return np.bincount(self.at - EMPTY, minlength=len(self.levels) + 1)[1:]

    @property
    def has_repeats(self) -> bool:
        return len(self.levels) < self.counts.sum()

    def take(self, rows: np.ndarray) -> Column:
        """Return some of the rows, with only the levels that they use."""
        at, levels = self.at[rows], self.levels
        if not self.ordered:
            levels, at = compact(at, levels)
        return replace(self, levels=levels, at=at, rows=self.rows.take(rows))

    def by_row(self, by_level: Any, if_empty: Any, dtype: Any = None) -> np.ndarray:
        """Look up a value for each row. An empty cell has level -1, and so finds the last."""
        return np.array([*by_level, if_empty], dtype).take(self.at)

    def values_in(self, rows: np.ndarray) -> list[Label]:
        """Return the distinct values of some rows, none of which is empty."""
        return [self.values[level] for level in np.unique(self.at[rows])]

    def refusal(self, value: Label, why: str, noun: str = "value") -> InputError:
        """Return the error for a value that an item must not hold."""
        row = self.rows.first(self.by_row([v == value for v in self.values], False))
        return InputError(f"Item {self.name!r} has the {noun} {value!r} on {row}{why}")

    def first_row(self, level: int) -> str:
        """Return the first row that holds a level, for a message."""
        return self.rows.first(self.at == level)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. A column without a header has the name ""."""

    columns: list[Column]
    rows: Rows
    index: pd.Index | None = None  # a data frame's own row labels
    blank: np.ndarray | None = None  # the rows of a file in which every cell is empty
    numbered: bool = False  # whether the columns had no names, and were given some by position
    not_items: tuple[str, ...] = ()  # the columns that the format itself keeps apart from the items
    long: tuple[str, str, str] | None = None  # person, item and response, if the format says so

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns if column.name}

    @cached_property
    def uses(self) -> Counter[str]:
        return Counter(column.name for column in self.columns if column.name)

    def column(self, name: str, option: str) -> Column:
        """Return the one column that an option names."""
        if name not in self.by_name:
            raise unknown_name(name, option, self.by_name, "column")
        if self.uses[name] > 1:
            raise InputError(f"More than one column is named {name!r}. Give each its own name.")
        return self.by_name[name]

    def without_blank_rows(self, note: Callable[[str], Any]) -> Table:
        """Drop a file's empty rows. Where rows have labels, one without is no person or item."""
        if self.blank is None or not self.blank.any():
            return self
        note(
            f"Set aside {counted(int(self.blank.sum()), self.rows.noun)} with neither a label nor "
            f"a response, the first at {self.rows.first(self.blank)}."
        )
        return self.take(np.flatnonzero(~self.blank))

    def take(self, rows: np.ndarray) -> Table:
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            rows=self.rows.take(rows),
            index=None if self.index is None else self.index[rows],
            blank=None if self.blank is None else self.blank[rows],
        )


def stacked(columns: Sequence[Column], rows: Rows) -> Column:
    """Return the first column, with the cells of all of them one below the other."""
    merged, levels = pd.factorize(np.concatenate([c.levels.astype(object) for c in columns]))
    parts = np.split(merged, np.cumsum([len(column.levels) for column in columns])[:-1])
    at = [np.append(part, EMPTY)[column.at] for part, column in zip(parts, columns, strict=True)]
    return replace(columns[0], levels=levels, at=narrow(np.concatenate(at), len(levels)), rows=rows)


def narrow(at: np.ndarray, n_levels: int) -> np.ndarray:
    """Return level positions in the smallest type that holds them."""
    return at.astype(np.min_scalar_type(-n_levels - 1))


def compact(at: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep the levels in use, in order of first appearance, and renumber the positions."""
    used = pd.unique(at := np.ascontiguousarray(at))
    used = used[used != EMPTY]
    renumbered = np.empty(len(levels) + 1, np.min_scalar_type(-len(used) - 1))
    renumbered[used], renumbered[EMPTY] = np.arange(len(used)), EMPTY
    return levels[used], renumbered.take(at)


def unknown_name(name: str, option: str, known: Collection[str], noun: str) -> InputError:
    """Return the error for an option that names something that is not there."""
    by_fold = {other.casefold(): other for other in known}
    close = get_close_matches(name.casefold(), by_fold, n=1, cutoff=0.8)
    hint = f" Did you mean {by_fold[close[0]]!r}?" if close else ""
    return InputError(
        f"The `{option}` option names {name!r}, but there is no such {noun}.{hint} "
        f"The {noun}s are {listing(known, most=20)}."
    )


class Grid(NamedTuple):
    """Row i, column j holds ``texts[cells[i, j]]``; an empty cell is `EMPTY`."""

    texts: np.ndarray  # ends with "", so that `EMPTY` finds it
    cells: np.ndarray
    widths: np.ndarray  # the fields that each row had; 0 for a blank line
    filled: np.ndarray  # the cells of each row that hold something
    rows: Rows
    aligned: bool  # an empty cell keeps its place, which it does not between spaces
    merged: tuple[tuple[int, int], ...] = ()  # the row label and column where merged cells start

    def row(self, row: int) -> list[str]:
        return self.texts[self.cells[row]].tolist()

    def take(self, rows: np.ndarray | slice) -> Grid:
        parts = {name: getattr(self, name)[rows] for name in ("cells", "widths", "filled")}
        return self._replace(**parts, rows=self.rows.take(rows))


def grid_of(
    texts: Iterable[str], fields: np.ndarray, widths: np.ndarray, rows: Rows, aligned: bool = True
) -> Grid:
    """Arrange the `fields`, which are positions among the `texts`, in rows of these `widths`."""
    check_table_size(len(widths), widest := int(widths.max()))
    tidied, distinct = pd.factorize(np.array([tidy(text) or None for text in texts], dtype=object))
    tidied = narrow(tidied, len(distinct))
    cells = np.full((len(widths), widest), EMPTY, tidied.dtype)
    cells[np.arange(widest) < widths[:, None]] = tidied[fields]
    if widest > 1:
        widths = np.where((widths == 1) & (cells[:, 0] == EMPTY), 0, widths)
    filled = np.einsum("ij->i", cells != EMPTY, dtype=int)  # quicker than `sum`
    if not filled.any():
        raise InputError("The file is empty: it holds only blank cells.")
    return Grid(np.append(distinct, ""), cells, widths, filled, rows, aligned)
