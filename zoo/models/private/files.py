"""Named columns of a confidential file.

The reader of responses guesses at titles and footers and quotes what it sets aside. Here the first
row is the header, every later one is data, and no message quotes a cell.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.readers.files import file_cells
from ...data.readers.options import Reader
from ...data.readers.table import EMPTY, Grid, Table
from ...runtime.errors import InputError

_NO_DELIMITER = "\x1f"


def read_columns(
    path: str | os.PathLike[str], names: Sequence[str], reader: Reader
) -> list[np.ndarray]:
    cells = _cells(path, reader)
    if isinstance(cells, Table):
        found = [cells.columns[_place([c.name for c in cells.columns], name)] for name in names]
        return [column.by_row(column.levels, "", object) for column in found]
    grid = _trimmed(cells)
    if grid.rows.noun == "line" and not reader.delimiter and not _has(grid, names):
        # In a single column, the spaces or commas within values can pass for delimiters.
        whole = _cells(path, replace(reader, delimiter=_NO_DELIMITER))
        grid = _trimmed(whole) if isinstance(whole, Grid) else grid
    places, width = [_place(grid.row(0), name) for name in names], grid.widths[0]
    body = grid.take(slice(1, None))
    body = body.take(body.filled > 0) if width > 1 else body
    if (body.cells[:, width:] != EMPTY).any():
        raise InputError("A row has more cells than the header. Check the `delimiter` option.")
    if not grid.aligned and (body.widths != width).any():
        raise InputError("A row has fewer cells than the header. Check the `delimiter` option.")
    if grid.rows.noun == "line" and any("\n" in text for text in grid.texts):
        raise InputError(
            "A quoted cell runs over several lines, and might hide records. Remove stray quotes "
            "and line breaks, or save only the columns that you need."
        )
    return [grid.texts[body.cells[:, place]] for place in places]


def _cells(path: str | os.PathLike[str], reader: Reader) -> Grid | Table:
    try:
        return file_cells(path, reader)
    except InputError as error:
        message = re.sub(r"^Line \d+", "A line", str(error))
    raise InputError(message)  # outside the handler, so that no traceback has the number either


def _trimmed(grid: Grid) -> Grid:
    """Drop blank lines at the ends. A last line of two quotes is an empty record, and stays."""
    first, last = np.flatnonzero(grid.filled)[0], np.flatnonzero(grid.widths)[-1]
    return grid.take(slice(first, last + 1))


def _has(grid: Grid, names: Sequence[str]) -> bool:
    alone = grid.widths[0] == 1 and grid.widths.max() > 1
    return set(map(str.casefold, names)) <= set(map(str.casefold, grid.row(0))) and not alone


def _place(header: list[str], name: str) -> int:
    places = [place for place, text in enumerate(header) if text == name]
    places = places or [k for k, text in enumerate(header) if text.casefold() == name.casefold()]
    if len(places) != 1:
        times = "more than one column" if places else "no column"
        raise InputError(f"The file's first row, which must be the header, names {times} {name!r}.")
    return places[0]
