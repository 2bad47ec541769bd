"""Reading a Q-matrix, and matching its rows to the items."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ...data.readers.files import side_table
from ...data.readers.frames import memory_table
from ...data.readers.table import EMPTY, Column, Grid, Table
from ...data.readers.values import as_text, parse, truth
from ...data.readers.vocabulary import is_id, is_item_column
from ...runtime.errors import InputError, listing, warn

_LONGEST_MARK = 4


def read_q(source: Any, items: Sequence[str] | None = None) -> pd.DataFrame:
    """Return items x attributes zeros and ones, in the order of `items` if they are given."""
    if type(source).__name__ == "QMatrix":
        source = source.q
    if isinstance(source, Mapping) and _are_names(list(source.values())):
        members = {attribute: list(map(as_text, names)) for attribute, names in source.items()}
        rows = list(dict.fromkeys(chain(items or (), *members.values())))
        source = pd.DataFrame({key: np.isin(rows, names) for key, names in members.items()}, rows)
    table = _table(source, items)
    if items and not table.numbered and set(items) <= {column.name for column in table.columns}:
        raise InputError("The Q-matrix has the items in its columns. Give it a row for each.")
    names, naming = _row_names(table, items)
    columns = [c for c in table.columns if c is not naming and not _labels_rows(c)]
    if remarks := [column for column in columns if _is_prose(column)]:
        warn(f"Set aside the Q-matrix's text under {listing(column.name for column in remarks)}.")
        columns = [column for column in columns if column not in remarks]
    if not columns:
        raise InputError("The Q-matrix has no column of zeros and ones.")
    attributes = [f"A{k + 1}" if table.numbered else c.name for k, c in enumerate(columns)]
    if "" in attributes:
        raise InputError("A column of the Q-matrix has no name. Name its attribute, or delete it.")
    if repeated := _repeated(attributes):
        raise InputError(f"The Q-matrix has more than one attribute named {listing(repeated)}.")
    entries = {name: _entries(c, name, names) for name, c in zip(attributes, columns, strict=True)}
    q = pd.DataFrame(entries, names, dtype=int).rename_axis(index="item", columns="attribute")
    q = q if items is None else _matched(q, items)
    if len(empty := q.index[~q.any(axis=1)]):
        raise InputError(
            f"The Q-matrix gives no attribute to {listing(empty)}. Give each item one, or leave "
            "it out of both the Q-matrix and the data."
        )
    if len(empty := q.columns[~q.any(axis=0)]):
        raise InputError(f"No item needs {listing(empty)}. Drop such columns from the Q-matrix.")
    return q


def _are_names(lists: list[Any]) -> bool:
    """Whether these list items, and are not columns of entries."""
    if any(isinstance(one, Mapping | pd.Series) or not is_list_like(one) for one in lists):
        return False
    binary = all(not isinstance(value, str) and value in (0, 1) for one in lists for value in one)
    return not binary and not any(_repeated(list(map(as_text, one))) for one in lists)


def _table(source: Any, items: Sequence[str] | None) -> Table:
    try:
        if isinstance(source, str | os.PathLike):
            return side_table(source, "the Q-matrix", partial(_suits, items))
        if isinstance(source, pd.DataFrame) and isinstance(source.columns, pd.RangeIndex):
            source = source.rename(columns=lambda place: f"A{place + 1}")
        return memory_table(source, ())
    except InputError as error:
        raise InputError(f"The Q-matrix cannot be read. {error}") from error


def _suits(items: Sequence[str] | None, grid: Grid) -> bool:
    """Whether a sheet has zeros and ones, and about a row for each item."""
    rows = int(np.count_nonzero(grid.filled))
    has_rows = items is None or len(items) / 2 <= rows <= 2 * len(items) + 5
    return has_rows and {0, 1} <= {_entry(parse(text)) for text in grid.texts}


def _entry(value: Any) -> int | None:
    return value if value in (0, 1) else truth(value)


def _labels_rows(column: Column) -> bool:
    """Whether its header, or its lack of one, says that a column is no attribute."""
    labelling = not column.name or is_item_column(column.name) or is_id(column.name)
    return labelling and None in map(_entry, column.values)


def _is_prose(column: Column) -> bool:
    """Whether a column holds words. A mark such as x is none, as it may stand for a 1."""
    texts = [value for value in column.values if isinstance(value, str) and truth(value) is None]
    return len(texts) == len(column.values) and any(len(text) > _LONGEST_MARK for text in texts)


def _row_names(table: Table, items: Sequence[str] | None) -> tuple[list[str], Column | None]:
    """Return the names of a Q-matrix's rows, and their column.

    Under an unfamiliar header it must hold the items' names, or come first and hold words, so that
    an attribute with a slip in it is never set aside.
    """
    count, wanted = len(table.columns[0].at), set(items or ())
    numbers = [list(map(str, range(first, first + count))) for first in (0, 1)]
    offers: list[tuple[list[str], Column | None]] = []
    if table.index is not None:
        offers.append((list(map(as_text, table.index)), None))
    for column in table.columns:
        texts = ["" if at == EMPTY else as_text(column.levels[at]) for at in column.at]
        # Our own CSV files put an apostrophe before a name that a spreadsheet would run.
        names = [text[1:] if text[:1] == "'" and text[1:] in wanted else text for text in texts]
        words = all(isinstance(value, str) and truth(value) is None for value in column.values)
        known = len(wanted.intersection(names) - {"0", "1"}) > 1 or set(names) == wanted
        if _labels_rows(column) or known or (words and column is table.columns[0]):
            offers.append((names, column))
    if offers := [offer for offer in offers if offer[0] not in numbers or set(offer[0]) == wanted]:
        names, naming = max(offers, key=lambda o: (len(wanted & {*o[0]}), o[0] not in numbers))
        if "" in names:
            raise InputError(f"The Q-matrix names no item on {table.rows.name(names.index(''))}.")
        if repeated := _repeated(names):
            raise InputError(f"The Q-matrix has more than one row for {listing(repeated)}.")
        return names, naming
    unnamed = [f"item{number}" for number in numbers[1]]
    if items is not None and len(items) != count:
        raise InputError(
            f"The Q-matrix has {count} rows without names, and the data have {len(items)} items: "
            f"{listing(items)}. Name the rows."
        )
    if items is not None and list(items) != unnamed:
        warn(
            "The rows of the Q-matrix have no names, so they were taken in the order of the "
            f"items: {listing(items)}."
        )
    return list(items or unnamed), None


def _entries(column: Column, attribute: str, names: list[str]) -> list[int | None]:
    entries = [None if at == EMPTY else _entry(column.values[at]) for at in column.at]
    if None in entries:
        at = column.at[row := entries.index(None)]
        found = "nothing" if at == EMPTY else repr(column.values[at])
        raise InputError(
            f"A Q-matrix holds only 0 and 1, but has {found} for the item {names[row]!r} under "
            f"{attribute!r}."
        )
    return entries


def _matched(q: pd.DataFrame, items: Sequence[str]) -> pd.DataFrame:
    lacking, extra = [n for n in items if n not in q.index], q.index.difference(items, sort=False)
    faults = [f"it has no row for {listing(lacking)}"] * bool(lacking)
    faults += [f"the data lack {listing(extra)}"] * bool(len(extra))
    if faults:
        raise InputError(
            f"The Q-matrix has other items than the data: {', and '.join(faults)}. Rows are "
            "matched by name; the `items` option chooses the data's."
        )
    return q.loc[list(items)]


def _repeated(names: list[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]
