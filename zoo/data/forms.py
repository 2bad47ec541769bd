"""The forms of a test: the sets of items that persons answered."""

from typing import NamedTuple

import numpy as np

from .responses import Cells, Responses

_LEAST_SHARE = 0.8


class Form(NamedTuple):
    persons: np.ndarray  # positions
    items: np.ndarray


def forms_of(cells: Cells, fewest: int, most: int, times: np.ndarray | None = None) -> list[Form]:
    """Return the `most` commonest sets of answered items that at least `fewest` persons have.

    `times` says how many persons each row counts for.
    """
    n_items = cells.item.max(initial=0) + 1
    marks = np.random.default_rng(0).integers(2**64, size=n_items, dtype=np.uint64)
    keys = np.diff(np.append(np.uint64(0), np.cumsum(marks[cells.item]))[cells.start])
    _, first, of_person, counts = np.unique(keys, True, True, True)
    sizes = np.bincount(of_person, times)
    order, ends = np.argsort(-sizes, kind="stable")[:most], np.cumsum(counts)
    persons = np.argsort(of_person, kind="stable")
    found = (
        Form(persons[ends[k] - counts[k] : ends[k]], cells.between(first[k], first[k] + 1).item)
        for k in order[sizes[order] >= fewest]
    )
    return [form for form in found if len(form.items)]


def is_in_booklets(data: Responses) -> bool:
    """Whether a typical person answered so few of the items that the whole test is nobody's."""
    times = data.frequencies * (data.answered > 0)
    return bool(times @ data.answered < _LEAST_SHARE * len(data.items) * times.sum())


def are_within(forms: list[Form]) -> list[bool]:
    """Return whether each form is part of a larger one, and so may be that one with gaps."""
    sets = [set(form.items.tolist()) for form in forms]
    return [any(items < other for other in sets) for items in sets]
