"""Reading a table with one row for each person."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from ..responses import Responses
from . import vocabulary
from .assembly import assemble, excluded_among
from .background import read_background, with_rows_repeated
from .keys import key_rows, name_key, take_key
from .labels import group_labels, index_labels, person_labels, row_labels, with_a_group
from .options import Reader
from .orientation import explanation, items_in_rows, refuse_hidden_long
from .selection import report, select_items
from .table import Column, Table


def read_wide(table: Table, reader: Reader) -> Responses:
    if reader.of_fit and table.numbered:
        _check_positions(table, reader)
    reader.match_names(table.by_name, "column")
    table, key_row = _without_key(table, reader)
    has_ids = not table.columns[0].name or any(map(vocabulary.is_person, table.by_name))
    if has_ids or reader.person_columns():
        table = table.without_blank_rows(reader.note)
    table = with_rows_repeated(with_a_group(table, reader), reader)
    background = read_background(table, reader)
    persons, labelling = _persons(table, reader)
    groups, described = group_labels(table, reader), reader.person_columns()
    others = [c for c in table.columns if c is not labelling and c.name not in described]
    excluded = set(excluded_among(list(table.by_name), reader, "column"))
    if reader.items is None:
        columns = _chosen(table, [c for c in others if c.name not in excluded], reader)
    else:
        columns = _named(table, others, [n for n in reader.items if n not in excluded], reader)
    items = [column.name for column in columns]
    if key_row:
        cells = [(item, key_row.column(item, "key").levels[:1]) for item in items]
        take_key(reader, cells, key_row.rows.name(0))

    def every_item() -> list[str]:
        candidates = [column for column in others if column.name not in table.not_items]
        return [column.name for column in select_items(candidates, reader).items]

    is_by_position = reader.of_fit and isinstance(reader.key, list)
    name_key(reader, items, every_item, list(table.by_name))
    if is_by_position:
        _check_order_of_key(table, reader)
    everyone, in_turn = np.arange(len(persons)), [*reader.inherited.order, *table.by_name]
    turns = {name: turn for turn, name in enumerate(dict.fromkeys(in_turn))}
    for column in columns:
        column.persons, column.turn = everyone, turns[column.name]
    if doubt := items_in_rows(table, items, persons, reader):
        reader.warn(doubt)
    try:
        data = assemble(columns, persons, reader)
    except InputError as error:  # a person's few responses look like an item with stray values
        raise InputError(f"{error} {doubt}".rstrip()) from None
    order = tuple(name for name in turns if name in data.categories)
    is_needed = any(reader.ambiguous_codes(item, item in data.coding.key) for item in order)
    coding = replace(data.coding, order=order if is_needed else ())
    return replace(data, groups=groups, background=background, coding=coding)


def _without_key(table: Table, reader: Reader) -> tuple[Table, Table | None]:
    """Return the persons' rows, and the row of the key if there is one."""
    rows = key_rows(table, reader, reader.person)
    if not len(rows):
        return table, None
    if len(rows) == len(table.rows.labels) or (len(rows) > 1 and not reader.key):
        raise InputError(
            f"The data have {counted(len(rows), 'row')} labelled as a key, from "
            f"{table.rows.name(rows[0])}, where one is needed beside the persons. Give each form "
            "a file of its own, give the `key` option, or set it to False if these are persons."
        )
    persons = table.take(np.setdiff1d(np.arange(len(table.rows.labels)), rows))
    plain = [replace(column, ordered=False) for column in table.columns]
    return persons, replace(table, columns=plain).take(rows[:1])


def _check_positions(table: Table, reader: Reader) -> None:
    """Refuse unnamed columns that are not as many as the items, which would shift them."""
    items = reader.items or ()
    roles = (reader.person, *table.not_items)
    others = [column.name for column in table.columns if column.name not in roles]
    whole = set(items) == {f"item{number + 1}" for number in range(len(items))}
    if whole and len(items) not in (len(others), sum(map(bool, others))):
        raise InputError(
            f"The new data's columns have no names, and there are {len(others)} of them for the "
            f"fit's {len(items)} items. Give just the items, in order, or name the columns."
        )


def _check_order_of_key(table: Table, reader: Reader) -> None:
    """Refuse a key that may follow the fit's items or the columns, unless it is the fit's own."""
    key: Any = reader.key
    fitted = {item: tuple(map(str, reader.inherited.key.get(item, ()))) for item in key}
    if key != fitted and list(key) != [name for name in table.by_name if name in key]:
        raise InputError(
            f"The columns are in another order than the fit's or bank's items ({listing(key)}), "
            "so the `key` must name each item, as in 'q1=B,q2=D'."
        )


def _persons(table: Table, reader: Reader) -> tuple[pd.Index, Column | None]:
    """Return the persons' labels, and the column of row names if the user did not name one."""
    first = table.columns[0]
    row_names = None if first.name else row_labels(first)
    named = [table.by_name[name] for name in table.not_items if vocabulary.is_person(name)]
    if reader.person is None and named and (ids := row_labels(named[0])) is not None:
        reader.note(f"Took the persons' labels from {named[0].name!r}.")
        return ids, named[0]
    if reader.person is not None:
        labels = person_labels(table.column(reader.person, "person"), table)
    elif row_names is not None:
        labels = row_names
    elif isinstance(labels := index_labels(table, reader), pd.RangeIndex):
        named = [c for c in table.columns if vocabulary.is_person(c.name)]
        if unused := next((c.name for c in named if row_labels(c) is not None), None):
            reader.note(
                f"The persons are numbered from 0. To label them by {unused!r}, name it in the "
                "`person` option."
            )
    if row_names is None:
        return labels, None
    use = "Took the persons' labels from" if labels is row_names else "Set aside the row names in"
    reader.note(f"{use} the unnamed first column.")
    return labels, first


def _chosen(table: Table, others: list[Column], reader: Reader) -> list[Column]:
    if apart := [column.name for column in others if column.name in table.not_items]:
        reader.note(f"Columns not among the items: {listing(apart)}.")
        others = [column for column in others if column.name not in apart]
    selection = select_items(others, reader)
    ids = (c for c in selection.aside if vocabulary.is_person(c.name) and c.has_repeats)
    on_repeats = next((explanation(table, [column]) for column in ids), "")
    if reader.long is None and not reader.transpose:
        refuse_hidden_long(others, len(selection.items), on_repeats)
    report(selection, on_repeats, reader)
    return selection.items


def _named(table: Table, others: list[Column], names: list[str], reader: Reader) -> list[Column]:
    for name, option in reader.person_columns().items():
        if name in names:
            raise InputError(f"{name!r} is in both the `items` and the `{option}` option.")
    columns = [table.column(name, "items") for name in names]
    wanted = set(names)
    if rest := [column.name or "(unnamed)" for column in others if column.name not in wanted]:
        reader.note(f"Columns not among the items: {listing(rest)}.")
    return columns
