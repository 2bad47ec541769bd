"""The repair of a given Q, one row at a time (after Xu and Shang, 2018)."""

from typing import NamedTuple

import numpy as np

from .rows import Prices, as_matrix
from .search import Search

_DRAWS = 48  # of each person's profile, where profiles are not listed


class Step(NamedTuple):
    item: int
    gain: float  # in the criterion, with all else held; a refit can only add to it


def repair(
    y: np.ndarray, q: np.ndarray, prices: Prices, rng: np.random.Generator
) -> tuple[Search, list[Step]]:
    """Make the change that lowers the criterion most, and refit, until none lowers it."""
    search, everyone = Search(y, q, prices, rng), list(range(len(q)))
    steps: list[Step] = []
    doubtful = everyone
    # A change seldom casts doubt on a sound row, so those are looked at again only at the end.
    while len(steps) < 2 * len(q):
        search.improve(fully=doubtful is everyone)
        choices = dict(zip(doubtful, search.choices(_DRAWS, doubtful), strict=True))
        now, changes = search.q, []
        for j, choice in choices.items():
            others = now.sum(axis=0) - now[j]
            if choice.item.row == search.items[j].row:
                search.items[j] = choice.item
            elif (others + as_matrix([choice.item.row], q.shape[1])).all():
                changes.append(Step(j, choice.gain))
        if not changes and doubtful is everyone:
            break
        if changes:
            steps.append(step := max(changes, key=lambda change: change.gain))
            search.items[step.item] = choices[step.item].item
        doubtful = [change.item for change in changes if change is not step] or everyone
    return search, steps
