"""Finding the column that explains why a person, or a person and an item, has several rows."""

from __future__ import annotations

from collections.abc import Collection
from itertools import combinations

import pandas as pd

from ...runtime.errors import listing
from . import vocabulary
from .table import Column, Table

_MANY_REPEATS = 20  # any item could tell fewer apart by chance
_MOST_CANDIDATES = 12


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
