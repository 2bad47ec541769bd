"""Reading responses that come one to a row. No persons x items table is ever formed."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..responses import Cells, Responses
from .coding import code_items, has_responses
from .labels import distinct_labels, first_repeat, group_labels
from .limits import MAX_ITEMS
from .log import Log
from .options import Options
from .orientation import LongColumns
from .table import Column, Rows, Table, unknown_name
from .wide import require_responses, without_blank_rows

T = TypeVar("T")


def read_long(table: Table, names: LongColumns, options: Options, log: Log) -> Responses:
    if len({*names, options.group}) < 4:
        raise InputError("The `person`, `group` and `long` options must name different columns.")
    table = without_blank_rows(table, log)
    owner, persons = distinct_labels(table.column(names.person, "person"), "person")
    item_of, labels = distinct_labels(table.column(names.item, "long"), "item")
    response = table.column(names.response, "long")
    if len(labels) > MAX_ITEMS:
        raise InputError(
            f"The column {names.item!r} names {len(labels):,} items, past the limit of "
            f"{MAX_ITEMS:,}. Check the `long` option, or use fewer items."
        )
    if rest := [
        c.name or "(unnamed)" for c in table.columns if c.name not in (*names, options.group)
    ]:
        log.note(f"Columns not used: {listing(rest)}.")
    rows_of = _rows_by_item(item_of, [str(label) for label in labels], options, log)
    columns = [replace(response.take(rows), name=item) for item, rows in rows_of.items()]
    owners = {item: owner[rows] for item, rows in rows_of.items()}
    for column in columns:
        _refuse_repeated_pair(column, owners[column.name], persons)
    groups = None
    if options.group is not None:
        groups = _person_groups(table.column(options.group, "group"), owner, persons, options, log)
    return assemble(columns, owners, persons, groups, options, log)


def read_again(data: Responses, options: Options, log: Log) -> Responses:
    """Choose items from coded responses, or code them anew."""
    log.notes.extend(data.notes)
    cells = data._cells
    owner, columns, owners = cells.persons(), [], {}
    for item, rows in _rows_by_item(cells.item, list(data.items), options, log).items():
        levels = np.array(data.categories[item], dtype=object)
        owners[item] = owner[rows]
        names = Rows("the row of person", data.persons[owners[item]])
        columns.append(Column(item, levels, cells.code[rows], names, ordered=True))
    return assemble(columns, owners, data.persons, data.groups, options, log)


def _rows_by_item(
    item_of: np.ndarray, items: list[str], options: Options, log: Log
) -> dict[str, np.ndarray]:
    """The rows of each wanted item, in the order that the items will have."""
    return wanted_items(rows_of_items(item_of, items), options, log)


def rows_of_items(item_of: np.ndarray, items: list[str]) -> dict[str, np.ndarray]:
    ends = np.cumsum(np.bincount(item_of, minlength=len(items)))
    return dict(zip(items, np.split(np.argsort(item_of, kind="stable"), ends[:-1]), strict=True))


def wanted_items(rows: dict[str, T], options: Options, log: Log) -> dict[str, T]:
    options, items = options.among(rows, "item"), list(rows)
    if options.items is None:
        return rows
    for item in options.items:
        if item not in rows:
            raise unknown_name(item, "items", items, "item")
    wanted = {item: rows.pop(item) for item in options.items}
    if rows:
        log.note(f"Items left out: {listing(rows)}.")
    return wanted


def _refuse_repeated_pair(column: Column, owner: np.ndarray, persons: pd.Index) -> None:
    if len(pd.unique(owner)) < len(owner):
        first, second = first_repeat(owner)
        raise InputError(
            f"Person {str(persons[owner[first]])!r} has item {column.name!r} on both "
            f"{column.rows.name(first)} and {column.rows.name(second)}. Keep one row for each "
            "person and item, or check the `person` and `long` options."
        )


def _person_groups(
    column: Column, owner: np.ndarray, persons: pd.Index, options: Options, log: Log
) -> pd.Index:
    by_row = group_labels(column, options, log)
    first_rows = np.unique(owner, return_index=True)[1]
    groups = by_row.take(first_rows)
    differs = np.asarray(groups.take(owner) != by_row)
    if differs.any():
        row = int(np.argmax(differs))
        person = owner[row]
        raise InputError(
            f"Person {str(persons[person])!r} is in group {str(groups[person])!r} on "
            f"{column.rows.name(first_rows[person])} but in {str(by_row[row])!r} on "
            f"{column.rows.name(row)}. The `group` option needs one group for each person."
        )
    return groups


def _answered(columns: list[Column], options: Options, log: Log) -> list[Column]:
    if options.items is not None:
        for column in columns:
            require_responses(column, options)
        return columns
    kept = [column for column in columns if has_responses(column, options)]
    if not kept:
        raise InputError("Every response is missing. Check the `long` and `missing` options.")
    if len(kept) < len(columns):
        names = {column.name for column in kept}
        empty = [column.name for column in columns if column.name not in names]
        log.warn(f"Set aside items with no responses: {listing(empty, most=30)}.")
    return kept


def assemble(
    columns: list[Column],
    owners: dict[str, np.ndarray],
    persons: pd.Index,
    groups: pd.Index | None,
    options: Options,
    log: Log,
) -> Responses:
    items = code_items(_answered(columns, options, log), options, log)
    categories = {item.column.name: item.categories for item in items}
    codes = [item.codes() for item in items]
    cells = Cells.from_items([owners[name] for name in categories], codes, len(persons))
    return Responses(cells, tuple(categories), persons, categories, groups)
