"""The last steps of every reader: choosing items by name, and making `Responses` of columns."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..responses import Cells, Responses
from .coding import code_items, has_responses
from .end_codes import warn_of_end_codes
from .keys import by_name
from .log import Log
from .options import Options
from .scoring import Place, scored
from .table import Column, unknown_name

T = TypeVar("T")


def excluded_among(known: list[str], options: Options, noun: str, log: Log) -> set[str]:
    """Return the `known` names that the user excluded, and refuse a misspelt one."""
    log.names.extend(known)
    found = set(options.exclude).intersection(known)
    for name in options.exclude:
        if name not in found and not options.of_form:
            raise unknown_name(name, "exclude", known, noun)
    if found:
        log.note(f"Excluded: {listing(name for name in options.exclude if name in found)}.")
    return found


def wanted_items(by_item: dict[str, T], options: Options, log: Log) -> tuple[dict[str, T], Options]:
    """Return the chosen items' entries in their order, and the options with a key by name."""
    options, items = options.among(by_item, "item"), list(by_item)
    excluded = excluded_among(items, options, "item", log)
    for item in options.items or ():
        if item not in by_item:
            raise unknown_name(item, "items", items, "item")
    wanted = {item: by_item[item] for item in options.items or items if item not in excluded}
    if rest := [item for item in items if item not in wanted and item not in excluded]:
        log.note(f"Items left out: {listing(rest)}.")
    return wanted, by_name(options, list(wanted), lambda: items, items)


def assemble(
    columns: list[Column],
    places: dict[str, Place],
    persons: pd.Index,
    groups: pd.Index | None,
    options: Options,
    log: Log,
) -> Responses:
    """Score and code a column for each item. `places` says whose its cells are."""
    if not columns:
        raise InputError("The `exclude` option leaves no items.")
    columns, options, coding, answers = scored(columns, places, len(persons), options, log)
    items = code_items(_answered(columns, options, log), options, log)
    categories = {item.column.name: item.categories for item in items}
    owners, codes = [places[name].persons for name in categories], [i.codes() for i in items]
    if all(owner is owners[0] for owner in owners) and _is_everyone(owners[0], len(persons)):
        cells = Cells.from_codes(np.ascontiguousarray(np.array(codes).T))
    else:
        cells = Cells.from_items(owners, codes, len(persons))
    answers = answers and answers.of_items(categories)
    data = Responses(cells, tuple(categories), persons, categories, groups, coding=coding)
    data = replace(data, raw_answers=answers)
    warn_of_end_codes(data, [item.column.name for item in items if not item.declared], log)
    return data


def _is_everyone(owner: np.ndarray, n_persons: int) -> bool:
    return np.array_equal(owner, np.arange(n_persons))


def _answered(columns: list[Column], options: Options, log: Log) -> list[Column]:
    """Return the columns that have a response from which to learn their scale."""
    empty = [c.name for c in columns if not (options.of_fit or has_responses(c, options))]
    if empty and options.items is not None:
        raise InputError(f"Item {empty[0]!r} has no responses. Leave it out of the `items` option.")
    if len(empty) == len(columns):
        raise InputError("Every response is missing. Check the `long` and `missing` options.")
    if empty:
        log.warn(f"Set aside items with no responses: {listing(empty, most=30)}.")
    gone = set(empty)
    return [column for column in columns if column.name not in gone]
