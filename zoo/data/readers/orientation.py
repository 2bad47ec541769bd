"""Telling long data from wide data."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from . import vocabulary
from .log import Log
from .options import Options
from .table import Column, Table

_FEW_ITEMS = 4  # long data read as wide yields the response, the item number and little else
_SAMPLE_ROWS = 50_000
_HOW = (
    "Name the item and response columns in the `long` option, and the persons in the `person` "
    "option; or, if each row is a person, name the items in the `items` option."
)


class LongColumns(NamedTuple):
    """The names of the three columns of long data."""

    person: str
    item: str
    response: str


class NoPersonColumnError(InputError):
    """Long data have no known column of persons, and so may be the responses of one person."""

    def __init__(self, table: Table, pair: tuple[str, str]) -> None:
        super().__init__(
            f"Long data, with items in {pair[0]!r} and responses in {pair[1]!r}, need a column of "
            f"persons. Name it in the `person` option; the columns are {listing(table.by_name)}."
        )
        self.pair = pair


def long_columns(table: Table, options: Options, log: Log) -> LongColumns | None:
    """Return the columns of long data, as given or as recognised by name; None for wide data."""
    if table.long:
        if options.long is not None:
            raise InputError(
                "The `long` option does not apply to records that hold their responses."
            )
        return LongColumns(options.person or table.long[0], *table.long[1:])
    if options.long is False:
        return None
    if options.long is not None:
        return LongColumns(_person(table, options, options.long, log), *options.long)
    others = (options.person, options.group, *options.exclude, *options.roles.by_option())
    names = [name for name in table.by_name if name not in others]
    items = list(filter(vocabulary.is_item_column, names))
    responses = list(filter(vocabulary.is_response_column, names))
    if not items or not responses:
        return None
    if options.items is not None and set(options.items) <= set(names) - {*responses}:
        return None
    if len(items) > 1 or len(responses) > 1:
        raise InputError(
            f"The data seem to be long, with items in {listing(items)} and responses in "
            f"{listing(responses)}. {_HOW}"
        )
    log.note(f"Read as long data, with items in {items[0]!r} and responses in {responses[0]!r}.")
    pair = items[0], responses[0]
    return LongColumns(_person(table, options, pair, log), *pair)


def _person(table: Table, options: Options, pair: tuple[str, str], log: Log) -> str:
    if options.person is not None:
        return options.person
    names = [
        n for n in table.by_name if vocabulary.is_person(n) and n not in (*pair, options.group)
    ]
    # A column that numbers the rows would make a person of every response.
    names = [name for name in names if _repeats(table.by_name[name][0])]
    if len(names) != 1:
        error = NoPersonColumnError(table, pair)
        raise InputError(error) if names else error
    log.note(f"Took the persons from {names[0]!r}.")
    return names[0]


def _repeats(column: Column) -> bool:
    return len(column.levels) < column.counts.sum()


def refuse_hidden_long(columns: list[Column], n_items: int, on_repeats: str) -> None:
    """Refuse long data under unfamiliar names: two columns whose pairs do not repeat."""
    names_items = any(vocabulary.is_item_column(column.name) for column in columns)
    if (n_items > _FEW_ITEMS and not names_items) or len(columns) < 3:
        return
    keys = [c for c in columns[:30] if 1 < len(c.levels) <= 0.75 * c.counts.sum()]
    for first, second in combinations(keys, 2):
        if _are_crossed(first, second):
            raise InputError(
                f"The data seem to be long, with one row for each pair of {first.name!r} and "
                f"{second.name!r}. {_HOW} {on_repeats}".rstrip()
            )


def _are_crossed(first: Column, second: Column) -> bool:
    a, b = (column.at[:_SAMPLE_ROWS].astype(np.int64) + 1 for column in (first, second))
    repeats = len(a) - len(pd.unique(a * (len(second.levels) + 1) + b))
    if repeats > 0.02 * len(a):
        return False
    if any(
        vocabulary.is_person(c.name) or vocabulary.is_item_column(c.name) for c in (first, second)
    ):
        return True
    # The number of repeats that two unrelated columns would show.
    shares = [((np.bincount(at) / len(at)) ** 2).sum() for at in (a, b)]
    by_chance = len(a) ** 2 / 2 * shares[0] * shares[1]
    return bool(by_chance > 10 * (repeats + 1))
