"""Tables with a row for each item and a column for each person."""

import re

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from . import vocabulary
from .limits import check_table_size
from .log import Log
from .options import Reader
from .table import EMPTY, Column, Rows, Table, compact, stacked
from .values import as_text, is_missing_mark, truth

_ITEM_LABEL = re.compile(r"(q|i|it|item|question)[\W_]*\d+[a-z]?", re.IGNORECASE)
_FEWEST_COLUMNS = 30  # for the shape alone to raise a doubt


def transposed(table: Table, log: Log) -> Table:
    """Return the table with its rows as columns. The first column of that holds the persons."""
    table = table.without_blank_rows(Log())
    names, naming = _row_names(table)
    persons = [column for column in table.columns if column is not naming]
    if about := _about_items(persons):
        log.warn(f"Set aside {listing(c.name for c in about)}, which describe the items.")
    persons = [column for column in persons if column not in about]
    if not persons:
        raise InputError("The table has no column of responses to transpose.")
    check_table_size(len(persons), len(names))
    whole = stacked(persons, table.rows)
    cells = whole.at.reshape(len(persons), -1)
    labels = np.array([column.name for column in persons], dtype=object)
    rows = Rows("column", np.arange(1, len(labels) + 1) if table.numbered else labels)
    columns = [
        Column(name, *compact(cells[:, j], whole.levels), rows) for j, name in enumerate(names)
    ]
    log.note("Transposed the table: its rows are the items, and its columns the persons.")
    if not table.numbered:
        columns.insert(0, Column.of("", labels, rows))
    return Table(
        columns, rows, numbered=names[0] == "item1" and naming is None and table.index is None
    )


def _row_names(table: Table) -> tuple[list[str], Column | None]:
    """Return the items' names, and the column that holds them if one does."""
    n_rows = len(table.rows.labels)
    headed = [column for column in table.columns if vocabulary.is_item_column(column.name)]
    for column in [*headed, table.columns[0]]:
        if column in headed or _holds_names(column):
            if (column.at == EMPTY).any():
                row = column.rows.name(int(np.argmax(column.at == EMPTY)))
                raise InputError(f"The item on {row} has no name. Name it, or remove the row.")
            return [as_text(level) for level in column.levels[column.at]], column
    if table.index is not None and not isinstance(table.index, pd.RangeIndex):
        return [as_text(label) for label in table.index], None
    return [f"item{number + 1}" for number in range(n_rows)], None


def _holds_names(column: Column) -> bool:
    is_headed = not column.name or vocabulary.is_id(column.name)
    distinct = len(column.levels) > 0.8 * len(column.at)
    return distinct and (
        is_headed or (_is_text(column) and max(map(len, map(str, column.values))) > 1)
    )


def _is_text(column: Column) -> bool:
    words = [v for v in column.values if isinstance(v, str) and truth(v) is None]
    return 2 * sum(not is_missing_mark(word) for word in words) > len(column.values)


def _about_items(columns: list[Column]) -> list[Column]:
    """Return the columns that hold the items' text or topic, and are no persons."""
    is_text = [_is_text(column) for column in columns]
    return [
        column
        for column, text in zip(columns, is_text, strict=True)
        if not vocabulary.is_key_label(column.name)
        and ((text and 4 * sum(is_text) < len(columns)) or vocabulary.describes_items(column.name))
    ]


def items_in_rows(table: Table, items: list[str], persons: pd.Index, reader: Reader) -> str:
    """Return a remark if the table's labels or shape suggest that it is the wrong way round."""
    if reader.transpose is not None or reader.items is not None:
        return ""
    first, n_rows = table.columns[0], len(persons)
    labels = (persons if first.name in items else first.levels)[:200]
    are_items = all(_ITEM_LABEL.fullmatch(str(label)) for label in labels)
    is_headed = vocabulary.is_item_column(first.name) and len(first.levels) == n_rows
    is_wide = len(items) >= max(_FEWEST_COLUMNS, 2 * n_rows + 1)
    return (
        f"Took the {n_rows:,} rows as persons and {len(items):,} columns as items. If the rows are "
        "the items, set the `transpose` option; transpose=False confirms this reading."
    ) * (is_wide or (n_rows > 2 and len(labels) > 2 and (are_items or is_headed)))
