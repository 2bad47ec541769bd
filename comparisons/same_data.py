"""Criteria can be compared only between fits of the same responses."""

import numpy as np

from ..zoo.data.responses import Responses
from ..zoo.runtime.errors import listing


def difference(one: Responses, other: Responses) -> str | None:
    """The first way in which two data sets differ, apart from the order of their items."""
    if odd := sorted(set(one.items) ^ set(other.items)):
        return f"only one of them has the item {listing(odd)}"
    labels = [data.persons[data.answered > 0] for data in (one, other)]
    if len(labels[0]) != len(labels[1]):
        return f"one has {len(labels[0]):,} persons with responses and the other {len(labels[1]):,}"
    (person, item, code), cells = _cells_like(one, one), _cells_like(other, one)
    common = min(len(person), cells.shape[1])
    unequal = (np.stack([person, item, code])[:, :common] != cells[:, :common]).any(axis=0)
    if not unequal.any() and len(person) == cells.shape[1]:
        return None
    at = int(unequal.argmax()) if unequal.any() else common
    where = min(
        (persons[at], items[at])
        for persons, items in ((person, item), cells[:2])
        if at < len(items)
    )
    return (
        f"person {str(labels[0][where[0]])!r} has a different response to "
        f"{one.items[where[1]]!r}, or the persons are in another order"
    )


def _cells_like(data: Responses, reference: Responses) -> np.ndarray:
    """Rows of person, item and code, in the numbering of `reference`."""
    item_number = {item: number for number, item in enumerate(reference.items)}
    recode = np.full(data.counts.shape, -1, np.int32)
    for row, item in zip(recode, data.items, strict=True):
        codes = {label: code for code, label in enumerate(reference.categories[item])}
        row[: len(data.categories[item])] = [
            codes.get(label, -1) for label in data.categories[item]
        ]
    cells = data.cells
    person = (np.cumsum(data.answered > 0, dtype=np.int32) - 1)[cells.persons()]
    item = np.array([item_number[item] for item in data.items], np.int32)[cells.item]
    found = np.stack([person, item, recode[cells.item, cells.code]])
    return found if data.items == reference.items else found[:, np.lexsort((item, person))]
