"""Reading responses that come one to a row. No persons x items table is ever formed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..coding import Coding
from ..responses import Responses
from .assembly import assemble, wanted_items
from .background import by_person, read_background, with_series_named
from .keys import key_rows, with_key_of_rows
from .labels import distinct_labels, first_repeat, group_labels, warn_of_case, with_a_group
from .limits import MAX_ITEMS
from .log import Log
from .options import Options
from .orientation import LongColumns
from .repeats import explanation
from .scoring import Place
from .table import EMPTY, Column, Rows, Table, narrow
from .values import as_text
from .wide import without_blank_rows

_KEEP_ONE = "Keep one row for each person and item, or check the `person` and `long` options."


def read_long(table: Table, names: LongColumns, options: Options, log: Log) -> Responses:
    if len({*names, options.group}) < 4:
        raise InputError("The `person`, `group` and `long` options must name different columns.")
    table, options = _without_key(without_blank_rows(table, log), names, options, log)
    table = with_a_group(table, options, log)
    owner, persons = distinct_labels(table.column(names.person, "person"), "person")
    item_of, labels = distinct_labels(table.column(names.item, "long"), "item")
    warn_of_case(labels, "items", log)
    response = table.column(names.response, "long")
    if len(labels) > MAX_ITEMS:
        raise InputError(
            f"The column {names.item!r} names {len(labels):,} items, past the limit of "
            f"{MAX_ITEMS:,}. Check the `long` option, or use fewer items."
        )
    if options.frequency:
        raise InputError("Long data have a label for each person, so they take no `frequency`.")
    options = with_series_named(table, options)
    used = (*names, options.group, *options.roles.by_option())
    if rest := [c.name or "(unnamed)" for c in table.columns if c.name not in used]:
        log.note(f"Columns not used: {listing(rest)}.")
    unused = tuple(name for name in options.exclude if name not in rest)
    log.names.extend(rest)
    rows_of, options = wanted_items(
        rows_of_items(item_of, [str(label) for label in labels]),
        options._replace(exclude=unused),
        log,
    )
    columns = [replace(response.take(rows), name=item) for item, rows in rows_of.items()]
    turns = {item: turn for turn, item in enumerate(options.inherited.order)}
    places = {i: Place(owner[at], turns.get(i, at + len(turns))) for i, at in rows_of.items()}
    for column in columns:
        if repeat := _repeated_pair(column, places[column.name].persons, persons):
            why = explanation(table, [table.column(name, "long") for name in names[:2]], names)
            raise InputError(f"{repeat} {why or _KEEP_ONE}")
    groups = None
    if options.group is not None:
        groups = _person_groups(table.column(options.group, "group"), owner, persons, options, log)
    rows = read_background(table, options, log)
    data = assemble(columns, places, persons, groups, options, log)
    return replace(data, background=rows and by_person(rows, owner, persons))


def _without_key(
    table: Table, names: LongColumns, options: Options, log: Log
) -> tuple[Table, Options]:
    """Take out the rows of a person who is labelled as a key, and return them as the key."""
    person = table.column(names.person, "person")
    rows = key_rows(Table([person], table.rows), options, names.person)
    if not 0 < len(rows) < len(person.at):
        return table, options
    items, answers = (table.column(name, "long") for name in names[1:])
    pairs = [
        (as_text(items.levels[items.at[row]]), answers.levels[answers.at[row]])
        for row in rows
        if EMPTY not in (items.at[row], answers.at[row])
    ]
    where = f"the rows of {as_text(person.levels[person.at[rows[0]]])!r}"
    others = np.setdiff1d(np.arange(len(person.at)), rows)
    return table.take(others), with_key_of_rows(options, pairs, where, log)


def read_again(data: Responses, options: Options, log: Log) -> Responses:
    """Choose items from coded responses, or code them anew."""
    log.notes.extend(data.notes)
    if data.coding.is_scored and options.scores_answers:
        raise InputError("These responses have been scored already. Read the raw answers again.")
    cells = data.cells
    owner, columns, places = cells.persons(), [], {}
    rows_of, options = wanted_items(rows_of_items(cells.item, list(data.items)), options, log)
    for item, rows in rows_of.items():
        levels = np.array(data.categories[item], dtype=object)
        places[item] = Place(owner[rows], rows)
        names = Rows("the row of person", data.persons[owner[rows]])
        columns.append(Column(item, levels, cells.code[rows], names, ordered=True))
    again = assemble(columns, places, data.persons, data.groups, options, log)
    answers = data.raw_answers.of_items(again.items) if data.raw_answers else again.raw_answers
    coding = Coding.joined([(data.coding, data.items), (again.coding, again.items)])
    return replace(again, raw_answers=answers, background=data.background, coding=coding)


def rows_of_items(item_of: np.ndarray, items: list[str]) -> dict[str, np.ndarray]:
    ends = np.cumsum(np.bincount(item_of, minlength=len(items)))
    order = np.argsort(narrow(item_of, len(items)), kind="stable")  # small integers sort quickly
    return dict(zip(items, np.split(order, ends[:-1]), strict=True))


def _repeated_pair(column: Column, owner: np.ndarray, persons: pd.Index) -> str | None:
    """Say where a person has an item twice, if one does."""
    if len(pd.unique(owner)) == len(owner):
        return None
    first, second = first_repeat(owner)
    return (
        f"Person {str(persons[owner[first]])!r} has item {column.name!r} on both "
        f"{column.rows.name(first)} and {column.rows.name(second)}."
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
