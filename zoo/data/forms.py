"""The forms of a test: the sets of items that persons answered."""

from typing import NamedTuple

import numpy as np

from .responses import Cells, Responses

_LEAST_SHARE = 0.8


class Form(NamedTuple):
    persons: np.ndarray  # positions
    items: np.ndarray


def forms_of(cells: Cells, fewest: int, most: int) -> list[Form]:
    """Return the `most` commonest sets of answered items that at least `fewest` persons have."""
    marks = np.random.default_rng(0).integers(
        2**64, size=cells.item.max(initial=0) + 1, dtype=np.uint64
    )
    keys = np.diff(np.append(np.uint64(0), np.cumsum(marks[cells.item]))[cells.start])
    _, first, of_person, counts = np.unique(keys, True, True, True)
    order, ends = np.argsort(-counts, kind="stable")[:most], np.cumsum(counts)
    persons = np.argsort(of_person, kind="stable")
    found = (
        Form(persons[ends[k] - counts[k] : ends[k]], cells.between(first[k], first[k] + 1).item)
        for k in order[counts[order] >= fewest]
    )
    return [form for form in found if len(form.items)]


def is_in_booklets(data: Responses) -> bool:
    """Whether a typical person answered so few of the items that the whole test is nobody's."""
    return bool(data.answered[data.answered > 0].mean() < _LEAST_SHARE * len(data.items))
