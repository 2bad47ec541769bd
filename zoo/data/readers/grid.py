"""The cells of a text file or a sheet, before anything is known about its header."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from .limits import check_table_size
from .table import EMPTY, Rows, narrow
from .values import tidy

Record = tuple[int, Sequence[str]]  # a line number and the fields that start on that line

_BATCH = 500


class Grid(NamedTuple):
    """Row i, column j holds ``texts[cells[i, j]]``; an empty cell is `EMPTY`."""

    texts: np.ndarray  # ends with "", so that `EMPTY` finds it
    cells: np.ndarray
    widths: np.ndarray  # the fields that each row had; 0 for a blank line
    rows: Rows
    aligned: bool  # an empty cell keeps its place, which it does not between spaces
    merged: tuple[tuple[int, int], ...] = ()  # the row label and column where merged cells start

    def row(self, row: int) -> list[str]:
        return self.texts[self.cells[row]].tolist()

    def take(self, rows: np.ndarray | slice) -> Grid:
        names = Rows(self.rows.noun, self.rows.labels[rows])
        return self._replace(cells=self.cells[rows], widths=self.widths[rows], rows=names)

    def filled(self) -> np.ndarray:
        """Return the number of cells that hold something, by row."""
        return (self.cells != EMPTY).sum(axis=1)


class Batch(NamedTuple):
    """Some records. Their fields, one after another, are ``texts[cells]``."""

    lines: Sequence[int]
    widths: Sequence[int]
    texts: Iterable[str]
    cells: Any = slice(None)


def collect(records: Iterable[Record], noun: str, aligned: bool = True) -> Grid:
    """Gather records in batches, so that a large file is never held as Python strings."""
    return grid_of(_batches(iter(records)), noun, aligned)


def _batches(records: Iterator[Record]) -> Iterator[Batch]:
    while batch := list(islice(records, _BATCH)):
        lines, fields = zip(*batch, strict=True)
        yield Batch(lines, list(map(len, fields)), chain.from_iterable(fields))


def grid_of(batches: Iterable[Batch], noun: str, aligned: bool = True) -> Grid:
    """Join batches into a grid, whose rows are called `noun` in messages."""
    ids: defaultdict[str, int] = defaultdict(count().__next__)
    lines: list[int] = []
    widths: list[int] = []
    parts, widest = [], 0
    for batch in batches:
        lines.extend(batch.lines)
        widths.extend(batch.widths)
        widest = max(widest, *batch.widths)
        check_table_size(len(lines), widest)
        part = np.fromiter(map(ids.__getitem__, batch.texts), np.int32)
        parts.append(narrow(part, len(ids))[batch.cells])
    tidied, texts = pd.factorize(np.array([tidy(text) or None for text in ids], dtype=object))
    if not len(texts):
        raise InputError("The file is empty: it holds only blank cells.")
    lengths = np.array(widths)
    cells = narrow(np.array(EMPTY), len(texts)).repeat(len(lines) * widest).reshape(-1, widest)
    cells[np.arange(widest) < lengths[:, None]] = narrow(tidied, len(texts))[np.concatenate(parts)]
    if widest > 1:
        lengths[(lengths == 1) & (cells[:, 0] == EMPTY)] = 0
    return Grid(np.append(texts, ""), cells, lengths, Rows(noun, np.array(lines)), aligned)
