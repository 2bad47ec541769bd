"""True counts, from counts or records, in the order of the declared categories.

No message here quotes a value from the data, counts rows or points at one: in a sorted file even
a line number is a count.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ...data.readers.values import as_text, is_missing_mark, parse
from ...runtime.errors import InputError, listing

MAX_TOTAL = 10**12
MAX_CELLS = 1_000_000
_GROUPED = re.compile(r"\d+([.,]\d{3})+")  # 2,000 must not pass for 2


def declared(categories: Any) -> tuple[str, ...]:
    if not is_list_like(categories) or isinstance(categories, set | frozenset | Mapping):
        raise InputError(
            "Declare the `categories` in a list that does not depend on the data: which ones "
            "occur, and their order, can give a person away."
        )
    names = tuple(as_text(label) if parse(label) != "" else "" for label in categories)
    if not 2 <= len(names) <= MAX_CELLS:
        raise InputError(f"A table needs from 2 to {MAX_CELLS:,} categories.")
    if "" in names:
        raise InputError("Every category needs a name; `missing` names the one for empty records.")
    if repeated := [key for key, times in Counter(map(parse, names)).items() if times > 1]:
        raise InputError(f"The `categories` hold {listing(repeated)} more than once.")
    return names


def from_counts(counts: Any, categories: Any, missing: Any) -> tuple[tuple[str, ...], np.ndarray]:
    counts = counts if isinstance(counts, Mapping) else _column(counts, "counts")
    if hasattr(counts, "to_series") and hasattr(counts, "dims"):
        counts = counts.to_series()
    if isinstance(counts, Mapping | pd.Series):
        labels, values = list(counts.keys()), _whole([value for _, value in counts.items()])
        names = declared(categories)
        places = _places(labels, names, missing)
        if len(set(map(parse, labels))) < len(labels):
            raise InputError("A category has more than one count. Add them up first.")
        return names, _tallied(places, values, names)
    values = _whole(counts)
    names = declared(range(1, len(values) + 1) if categories is None else categories)
    if len(names) != len(values):
        raise InputError("There must be one count for each of the `categories`.")
    return names, _tallied(np.arange(len(names)), values, names)


def from_records(records: Any, categories: Any, missing: Any) -> tuple[tuple[str, ...], np.ndarray]:
    names = declared(categories)
    try:
        column = pd.Series(_column(records, "records"))
        times = column.value_counts()
    except TypeError:
        raise InputError("The `records` must be one column of single values.") from None
    # Counted apart: among the labels, a missing one would turn whole numbers into floats.
    pairs = [pair for pair in (*times.items(), (None, column.isna().sum())) if pair[1]]
    places = _places([label for label, _ in pairs], names, missing)
    return names, _tallied(places, np.array([count for _, count in pairs]), names)


def _column(source: Any, name: str) -> Any:
    if isinstance(source, pd.DataFrame) and source.shape[1] == 1:
        return source.iloc[:, 0]
    if isinstance(source, np.ma.MaskedArray) and source.ndim == 1:
        return source.tolist()
    unordered = isinstance(source, set | frozenset | Mapping)
    if not is_list_like(source) or unordered or getattr(source, "ndim", 1) != 1:
        raise InputError(f"The `{name}` must be one column, such as a list or a Series.")
    return source if hasattr(source, "ndim") else list(source)


def _whole(values: Iterable[Any]) -> np.ndarray:
    values = list(values)
    if any(isinstance(value, str) and _GROUPED.fullmatch(value.strip()) for value in values):
        raise InputError("A count has three digits after a point or comma. Write digits alone.")
    numbers: list[Any] = [parse(value) if isinstance(value, str) else value for value in values]
    if any(isinstance(x, bool) or not isinstance(x, Real | Decimal) or x != x for x in numbers):
        raise InputError("Every count must be a number. For a row a person, give `records`.")
    if any(number < 0 for number in numbers):
        raise InputError("A count is negative.")
    if sum(map(float, numbers)) > MAX_TOTAL:
        raise InputError(f"The counts add up to more than the limit of {MAX_TOTAL:,}.")
    if any(number != int(number) for number in numbers):
        raise InputError("A count is fractional. The guarantee needs whole persons, unweighted.")
    return np.array(list(map(int, numbers)), dtype=np.int64)


def _places(labels: Iterable[Any], names: tuple[str, ...], missing: Any) -> np.ndarray:
    place_of = {parse(name): place for place, name in enumerate(names)}
    if missing is not None and parse(missing) not in place_of:
        raise InputError(f"`missing` must name one of the `categories`; got {missing!r}.")
    places = []
    for label in labels:
        key = parse(label if parse(label) in place_of else as_text(label))
        if key not in place_of and (parse(label) == "" or is_missing_mark(key)):
            if missing is None:
                raise InputError(
                    "The data hold a missing value. Declare a category for those, and name it in "
                    "`missing`: leaving persons out would show in the public total."
                )
            key = parse(missing)
        if key not in place_of:
            raise InputError(
                f"The data hold a value that is not among the `categories` ({listing(names)}). "
                "Check spelling and case, and that there is no row of totals."
            )
        places.append(place_of[key])
    return np.array(places, dtype=np.int64)


def _tallied(places: np.ndarray, values: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    counts = np.bincount(places, values, len(names)).astype(np.int64)
    if not counts.any():
        raise InputError("The table is empty.")
    return counts
