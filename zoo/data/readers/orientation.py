"""What a row of a table is: a person, a response, or one of several occasions of either."""

from collections.abc import Collection
from itertools import combinations

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from . import vocabulary
from .options import Reader
from .table import Column, Table

_FEW_ITEMS = 4  # long data read as wide yields the response, the item number and little else
_SAMPLE_ROWS = 50_000
_MANY_REPEATS = 20  # any item could tell fewer apart by chance
_MOST_CANDIDATES = 12
_HOW = (
    "Name the item and response columns in the `long` option, and the persons in the `person` "
    "option; or, if each row is a person, name the items in the `items` option."
)


class NoPersonColumnError(InputError):
    """Long data have no known column of persons, and so may be the responses of one person."""

    def __init__(self, table: Table, pair: tuple[str, str]) -> None:
        super().__init__(
            f"Long data, with items in {pair[0]!r} and responses in {pair[1]!r}, need a column of "
            f"persons. Name it in the `person` option; the columns are {listing(table.by_name)}."
        )
        self.pair = pair


def long_columns(table: Table, reader: Reader) -> tuple[str, str, str] | None:
    """Return long data's columns of persons, items and responses; None for wide data."""
    if table.long:
        if reader.long is not None:
            raise InputError(
                "The `long` option does not apply to records that hold their responses."
            )
        return reader.person or table.long[0], *table.long[1:]
    if reader.long is False:
        return None
    if reader.long is not None:
        return _person(table, reader, reader.long), *reader.long
    others = (*reader.exclude, *reader.person_columns())
    names = [name for name in table.by_name if name not in others]
    items = list(filter(vocabulary.is_item_column, names))
    responses = list(filter(vocabulary.is_response_column, names))
    if not items or not responses:
        return None
    if reader.items is not None and set(reader.items) <= set(names) - {*responses}:
        return None
    if len(items) > 1 or len(responses) > 1:
        raise InputError(
            f"The data seem to be long, with items in {listing(items)} and responses in "
            f"{listing(responses)}. {_HOW}"
        )
    reader.note(f"Read as long data, with items in {items[0]!r} and responses in {responses[0]!r}.")
    pair = items[0], responses[0]
    return _person(table, reader, pair), *pair


def _person(table: Table, reader: Reader, pair: tuple[str, str]) -> str:
    if reader.person is not None:
        return reader.person
    names = [
        n for n in filter(vocabulary.is_person, table.by_name) if n not in (*pair, reader.group)
    ]
    # A column that numbers the rows would make a person of every response.
    names = [name for name in names if table.by_name[name].has_repeats]
    if len(names) != 1:
        error = NoPersonColumnError(table, pair)
        raise InputError(error) if names else error
    reader.note(f"Took the persons from {names[0]!r}.")
    return names[0]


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


def explanation(table: Table, keys: list[Column], used: Collection[str] = ()) -> str:
    """Return advice that names the one or two columns which tell rows with equal `keys` apart.

    It is empty if there are none. The columns that are `used` otherwise do not count.
    """

    def repeats(*others: Column) -> int:
        return int(pd.DataFrame(dict(enumerate(c.at for c in (*keys, *others)))).duplicated().sum())

    others = [c for c in table.columns if c.name and c not in keys and c.name not in used]
    # Row numbers and response times tell all rows apart, and explain nothing.
    others = [c for c in others if 1 < len(c.levels) <= max(2, len(c.at) / 2)]
    named = [c for c in others if vocabulary.is_occasion(c.name)]
    others = sorted(others, key=lambda c: (c not in named, len(c.levels)))
    singles = [(c,) for c in (others if repeats() >= _MANY_REPEATS else named)[:_MOST_CANDIDATES]]
    for found in [*singles, *combinations(named[:_MOST_CANDIDATES], 2)]:
        if not repeats(*found):
            names = listing(column.name for column in found)
            return (
                f"The repeats are explained by {names}, as by a survey's wave or by facets such as "
                "the rater. This version has no `wave` or `facets` option, so keep the rows of one "
                f"value of {names}; or join that value to each person's label, which treats the "
                "repeats as unrelated persons."
            )
    return ""
