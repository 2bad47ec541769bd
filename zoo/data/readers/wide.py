"""Reading a table with one row for each person."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..responses import Responses
from . import vocabulary
from .assembly import assemble, excluded_among
from .background import read_background, with_rows_repeated, with_series_named
from .keys import by_name, key_rows, with_key_of_rows
from .labels import group_labels, index_labels, person_labels, row_labels, with_a_group
from .log import Log, counted
from .options import Options
from .orientation import refuse_hidden_long
from .repeats import explanation
from .scoring import Place
from .selection import report, select_items
from .table import Column, Table
from .transposing import items_in_rows


def read_wide(table: Table, options: Options, log: Log) -> Responses:
    if options.of_fit and table.numbered:
        _check_positions(table, options)
    options = options.among(table.by_name, "column")
    table, key_row = _without_key(table, options)
    options = with_series_named(table, options)
    if options.person or options.group or options.roles.by_option() or _has_ids(table):
        table = without_blank_rows(table, log)
    table = with_a_group(table, options, log)
    table, options = with_rows_repeated(table, options, log)
    background = read_background(table, options, log)
    persons, labelling = _persons(table, options, log)
    groups = None
    if options.group is not None:
        groups = group_labels(table.column(options.group, "group"), options, log)
    roles = (options.person, options.group, *options.roles.by_option())
    others = [c for c in table.columns if c is not labelling and c.name not in roles]
    excluded = excluded_among(list(table.by_name), options, "column", log)
    if options.items is None:
        columns = _chosen(table, [c for c in others if c.name not in excluded], options, log)
    else:
        names = tuple(name for name in options.items if name not in excluded)
        columns = _named(table, others, names, options, log)
    items = [column.name for column in columns]
    if key_row:
        cells = [(item, key_row.column(item, "key").levels[:1]) for item in items]
        options = with_key_of_rows(options, cells, key_row.rows.name(0), log)

    def every_item() -> list[str]:
        candidates = [column for column in others if column.name not in table.not_items]
        return [column.name for column in select_items(candidates, options).items]

    is_by_position = options.of_fit and isinstance(options.key, list)
    options = by_name(options, items, every_item, list(table.by_name))
    if is_by_position:
        _check_order_of_key(table, options)
    everyone = np.arange(len(persons))
    in_turn = dict.fromkeys([*options.inherited.order, *table.by_name])
    places = {name: Place(everyone, turn) for turn, name in enumerate(in_turn)}
    if doubt := items_in_rows(table, items, persons, options):
        log.warn(doubt)
    try:
        data = assemble(columns, places, persons, groups, options, log)
    except InputError as error:  # a person's few responses look like an item with stray values
        raise InputError(f"{error} {doubt}".rstrip()) from None
    order = tuple(name for name in in_turn if name in data.categories)
    coding = replace(data.coding, order=order if any(map(options.ambiguous_codes, order)) else ())
    return replace(data, background=background, coding=coding)


def _without_key(table: Table, options: Options) -> tuple[Table, Table | None]:
    """Return the persons' rows, and the row of the key if there is one."""
    rows = key_rows(table, options, options.person)
    if not len(rows):
        return table, None
    if len(rows) == len(table.rows.labels) or (len(rows) > 1 and not options.key):
        raise InputError(
            f"The data have {counted(len(rows), 'row')} labelled as a key, from "
            f"{table.rows.name(rows[0])}, where one is needed beside the persons. Give each form "
            "a file of its own, give the `key` option, or set it to False if these are persons."
        )
    persons = table.take(np.setdiff1d(np.arange(len(table.rows.labels)), rows))
    plain = [replace(column, ordered=False) for column in table.columns]
    return persons, replace(table, columns=plain).take(rows[:1])


def _check_positions(table: Table, options: Options) -> None:
    """Refuse unnamed columns that are not as many as the items, which would shift them."""
    items = options.items or ()
    roles = (options.person, *table.not_items)
    others = [column.name for column in table.columns if column.name not in roles]
    whole = set(items) == {f"item{number + 1}" for number in range(len(items))}
    if whole and len(items) not in (len(others), sum(map(bool, others))):
        raise InputError(
            f"The new data's columns have no names, and there are {len(others)} of them for the "
            f"fit's {len(items)} items. Give just the items, in order, or name the columns."
        )


def _check_order_of_key(table: Table, options: Options) -> None:
    """Refuse a key that may follow the fit's items or the columns, unless it is the fit's own."""
    key: Any = options.key
    own = {item: tuple(map(str, options.inherited.key.get(item, ()))) for item in key}
    if key != own and list(key) != [name for name in table.by_name if name in key]:
        raise InputError(
            f"The columns are in another order than the fit's or bank's items ({listing(key)}), "
            "so the `key` must name each item, as in 'q1=B,q2=D'."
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


def _has_ids(table: Table) -> bool:
    names = [column.name for column in table.columns]
    return not names[0] or any(map(vocabulary.is_person, names))


def _persons(table: Table, options: Options, log: Log) -> tuple[pd.Index, Column | None]:
    """Return the persons' labels, and the column of row names if the user did not name one."""
    first = table.columns[0]
    row_names = None if first.name else row_labels(first)
    named = [table.by_name[name][0] for name in table.not_items if vocabulary.is_person(name)]
    if options.person is None and named and (ids := row_labels(named[0])) is not None:
        log.note(f"Took the persons' labels from {named[0].name!r}.")
        return ids, named[0]
    if options.person is not None:
        labels = person_labels(table.column(options.person, "person"), table)
    elif row_names is not None:
        labels = row_names
    else:
        labels = index_labels(table, log)
        if isinstance(labels, pd.RangeIndex):
            _note_unused_ids(table, log)
    if row_names is None:
        return labels, None
    use = "Took the persons' labels from" if labels is row_names else "Set aside the row names in"
    log.note(f"{use} the unnamed first column.")
    return labels, first


def _note_unused_ids(table: Table, log: Log) -> None:
    """Point out the first column that could label the persons, who are only numbered."""
    for column in table.columns:
        if vocabulary.is_person(column.name) and row_labels(column) is not None:
            log.note(
                f"The persons are numbered from 0. To label them by {column.name!r}, name it in "
                "the `person` option."
            )
            return


def _chosen(table: Table, others: list[Column], options: Options, log: Log) -> list[Column]:
    if apart := [column.name for column in others if column.name in table.not_items]:
        log.note(f"Columns not among the items: {listing(apart)}.")
        others = [column for column in others if column.name not in apart]
    selection = select_items(others, options)
    ids = (
        c for c in selection.aside if vocabulary.is_person(c.name) and c.counts.max(initial=0) > 1
    )
    on_repeats = next((explanation(table, [column]) for column in ids), "")
    if options.long is None and not options.transpose:
        refuse_hidden_long(others, len(selection.items), on_repeats)
    report(selection, on_repeats, log)
    return [table.column(column.name, "items") for column in selection.items]


def _named(
    table: Table, others: list[Column], names: tuple[str, ...], options: Options, log: Log
) -> list[Column]:
    roles = {options.person: "person", options.group: "group"} | options.roles.by_option()
    for name, option in roles.items():
        if name in names:
            raise InputError(f"{name!r} is in both the `items` and the `{option}` option.")
    columns = [table.column(name, "items") for name in names]
    wanted = set(names)
    if rest := [column.name or "(unnamed)" for column in others if column.name not in wanted]:
        log.note(f"Columns not among the items: {listing(rest)}.")
    return columns
