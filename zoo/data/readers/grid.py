"""The cells of a text file or a sheet, before anything is known about its header."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...runtime.errors import InputError
from .limits import check_table_size
from .table import EMPTY, Rows, narrow
from .values import tidy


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
