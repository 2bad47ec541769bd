"""Reading a table with one row for each person."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..responses import Cells, Responses
from . import vocabulary
from .coding import code_items, has_responses
from .labels import group_labels, index_labels, person_labels, row_labels
from .log import Log, counted
from .options import Options
from .orientation import refuse_hidden_long
from .selection import report, select_items
from .table import Column, Table


def read_wide(table: Table, options: Options, log: Log) -> Responses:
    if options.of_fit and table.numbered:
        _check_positions(table, options)
    options = options.among(table.by_name, "column")
    if options.person or options.group or _has_ids(table):
        table = without_blank_rows(table, log)
    persons, row_names = _persons(table, options, log)
    groups = None
    if options.group is not None:
        groups = group_labels(table.column(options.group, "group"), options, log)
    roles = (options.person, options.group)
    others = [c for c in table.columns if c is not row_names and c.name not in roles]
    if options.items is None:
        columns = _chosen(table, others, options, log)
    else:
        columns = _named(table, others, options.items, options, log)
    items = code_items(columns, options, log)
    codes = np.empty((len(items), len(persons)), dtype=np.int8)
    for j, item in enumerate(items):
        codes[j] = item.codes()
    categories = {item.column.name: item.categories for item in items}
    cells = Cells.from_codes(np.ascontiguousarray(codes.T))
    return Responses(cells, tuple(categories), persons, categories, groups)


def _check_positions(table: Table, options: Options) -> None:
    """One column more or fewer would shift the items, and nothing else would show it."""
    items = options.items or ()
    others = [column.name for column in table.columns if column.name != options.person]
    whole = set(items) == {f"item{number + 1}" for number in range(len(items))}
    if whole and len(items) not in (len(others), sum(map(bool, others))):
        raise InputError(
            f"The new data's columns have no names, and there are {len(others)} of them for the "
            f"fit's {len(items)} items. Give just the items, in order, or name the columns."
        )


def without_blank_rows(table: Table, log: Log) -> Table:
    """Drop a file's empty rows. Where persons have labels, a row without one is no person."""
    if table.blank is None or not table.blank.any():
        return table
    log.note(
        f"Set aside {counted(int(table.blank.sum()), table.rows.noun)} with neither a label nor "
        f"a response, the first at {table.rows.name(int(np.argmax(table.blank)))}."
    )
    return table.take(np.flatnonzero(~table.blank))


def require_responses(column: Column, options: Options) -> None:
    """Refuse an item that the user named but that has nothing from which to learn its scale."""
    if not (options.of_fit or has_responses(column, options)):
        raise InputError(
            f"Item {column.name!r} has no responses. Leave it out of the `items` option."
        )


def _has_ids(table: Table) -> bool:
    names = [column.name for column in table.columns]
    return not names[0] or any(map(vocabulary.is_person, names))


def _persons(table: Table, options: Options, log: Log) -> tuple[pd.Index, Column | None]:
    """The person labels, and the unnamed column of row names if there is one."""
    first = table.columns[0]
    row_names = None if first.name else row_labels(first)
    if options.person is not None:
        labels = person_labels(table.column(options.person, "person"))
    elif row_names is not None:
        labels = row_names
    else:
        labels = index_labels(table, log)
    if row_names is None:
        return labels, None
    use = "Took the persons' labels from" if labels is row_names else "Set aside the row names in"
    log.note(f"{use} the unnamed first column.")
    return labels, first


def _chosen(table: Table, others: list[Column], options: Options, log: Log) -> list[Column]:
    selection = select_items(others, options)
    if options.long is None:
        refuse_hidden_long(others, len(selection.items))
    report(selection, log)
    return [table.column(column.name, "items") for column in selection.items]


def _named(
    table: Table, others: list[Column], names: tuple[str, ...], options: Options, log: Log
) -> list[Column]:
    for option, name in (("person", options.person), ("group", options.group)):
        if name in names:
            raise InputError(f"{name!r} is in both the `items` and the `{option}` option.")
    columns = [table.column(name, "items") for name in names]
    for column in columns:
        require_responses(column, options)
    wanted = set(names)
    if rest := [column.name or "(unnamed)" for column in others if column.name not in wanted]:
        log.note(f"Columns not among the items: {listing(rest)}.")
    return columns
