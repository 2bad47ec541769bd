"""Criteria can be compared only between fits of the same responses."""

from typing import Any

import numpy as np
import pandas as pd

from ..zoo.data.responses import Responses
from ..zoo.runtime.errors import listing


def difference(one: Responses, other: Responses) -> str | None:
    """The first way in which two data sets differ, apart from the order of their items."""
    if odd := sorted(set(one.items) ^ set(other.items)):
        return f"only one of them has the item {listing(odd)}"
    labels = [data.persons[data.answered > 0] for data in (one, other)]
    if len(labels[0]) != len(labels[1]):
        return f"one has {len(labels[0]):,} persons with responses and the other {len(labels[1]):,}"
    persons, items = (_table_like(one, one) != _table_like(other, one)).nonzero()
    if not len(persons):
        if not (one.is_survey or other.is_survey):
            return None
        is_same = one.is_survey == other.is_survey and np.allclose(_design(one), _design(other))
        return None if is_same else "their survey weights or designs differ"
    return (
        f"person {str(labels[0][persons[0]])!r} has a different response to "
        f"{one.items[items[persons == persons[0]].min()]!r}, or the persons are in another order"
    )


def _design(data: Responses) -> np.ndarray:
    """Return the weights, and the variance of some total, which few other designs would give."""
    rows = np.flatnonzero(data.answered)
    probe = np.random.default_rng(0).standard_normal((len(rows), 1))
    return np.append(data.survey.weight[rows], data.survey.covariance([(rows, probe)]))


def _table_like(data: Responses, reference: Responses) -> Any:
    """Return the sparse table of the persons with responses, as `reference` orders and codes it."""
    recode, cells = np.zeros(data.counts.shape, np.int8), data.cells
    for row, item in zip(recode, data.items, strict=True):
        codes = {label: code for code, label in enumerate(reference.categories[item], start=1)}
        labels = data.categories[item]
        row[: len(labels)] = [codes.get(label, -1) for label in labels]
    table = cells.matrix(recode[cells.item, cells.code], len(data.items))
    return table[data.answered > 0][:, pd.Index(data.items).get_indexer(reference.items)]
