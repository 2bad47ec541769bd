"""The last steps for every source: choosing items by name, and making `Responses` of columns."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..responses import MISSING, Cells, Responses
from .coding import code_items
from .keys import name_key
from .options import Reader
from .scale_ends import warn_of_end_codes
from .scoring import scored
from .table import Column, Rows, unknown_name
from .values import as_text

T = TypeVar("T")


def excluded_among(known: list[str], reader: Reader, noun: str) -> list[str]:
    """Return the `known` names that the user excluded, and refuse a misspelt one."""
    reader.offered.extend(known)
    unknown = set(reader.exclude).difference(known)
    for name in (name for name in reader.exclude if name in unknown and not reader.of_form):
        raise unknown_name(name, "exclude", known, noun)
    if found := [name for name in reader.exclude if name not in unknown]:
        reader.note(f"Excluded: {listing(found)}.")
    return found


def wanted_items(by_item: dict[str, T], reader: Reader) -> dict[str, T]:
    """Return the entries of the chosen items, in their order."""
    reader.match_names(by_item, "item")
    excluded = set(excluded_among(items := list(by_item), reader, "item"))
    for item in (item for item in reader.items or () if item not in by_item):
        raise unknown_name(item, "items", items, "item")
    wanted = {item: by_item[item] for item in reader.items or items if item not in excluded}
    if rest := [item for item in items if item not in wanted and item not in excluded]:
        reader.note(f"Items left out: {listing(rest)}.")
    name_key(reader, list(wanted), lambda: items, items)
    return wanted


def assemble(columns: list[Column], persons: pd.Index, reader: Reader) -> Responses:
    """Score and code a column for each item."""
    if not columns:
        raise InputError("The `exclude` option leaves no items.")
    columns, coding, answers = scored(columns, len(persons), reader)
    items = code_items(_answered(columns, reader), reader)
    categories = {item.column.name: item.categories for item in items}
    owners = [item.column.persons for item in items]
    codes = [item.column.by_row(item.positions, MISSING, np.int8) for item in items]
    is_shared = all(owner is owners[0] for owner in owners)
    if is_shared and np.array_equal(owners[0], np.arange(len(persons))):
        cells = Cells.from_codes(np.ascontiguousarray(np.array(codes).T))
    else:
        cells = Cells.from_items(zip(owners, codes, strict=True), len(persons))
    answers = answers and answers.of_items(categories)
    data = Responses(cells, (*categories,), persons, categories, raw_answers=answers, coding=coding)
    warn_of_end_codes(data, [item.column.name for item in items if item.is_observed], reader)
    return data


def _answered(columns: list[Column], reader: Reader) -> list[Column]:
    """Return the columns that have a response from which to learn their scale."""
    empty = {}
    for column in () if reader.of_fit else columns:
        is_response = np.array([value is not None for value in reader.meanings(column)], bool)
        if not (column.counts[is_response] if column.ordered else is_response).any():
            empty[column.name] = column
    if empty and reader.items is not None:
        raise InputError(
            f"Item {next(iter(empty))!r} has no responses. Leave it out of the `items` option."
        )
    if len(empty) == len(columns):
        raise InputError("Every response is missing. Check the `long` and `missing` options.")
    if empty:
        reader.warn(f"Set aside items with no responses: {listing(empty, most=30)}.")
    return [column for column in columns if column.name not in empty]


def with_person_columns(data: Responses, owner: np.ndarray, rows: Rows) -> Responses:
    """Give each person the group and background that their `rows` have, which must agree."""
    groups, background = data.groups, data.background
    if groups is None and background is None:
        return data
    first = np.unique(owner, return_index=True)[1]
    columns = {} if groups is None else {("is in different groups: in", " but in "): groups}
    for name, values in background.table.items() if background else ():
        columns[f"has more than one value of {name!r}:", " but "] = values.to_numpy()
    for (fault, but), values in columns.items():
        codes = pd.factorize(values)[0]
        for row in np.flatnonzero(codes[first][owner] != codes)[:1]:
            both = (f"{as_text(values[k])!r} on {rows.name(k)}" for k in (first[owner[row]], row))
            raise InputError(
                f"Person {str(data.persons[owner[row]])!r} {fault} {but.join(both)}. Each "
                "person needs one."
            )
    groups = None if groups is None else groups.take(first)
    return replace(data, groups=groups, background=background and background.of(first))
