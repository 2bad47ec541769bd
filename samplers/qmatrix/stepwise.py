"""The repair of a given Q, one row at a time (after Xu and Shang, 2018)."""

from typing import NamedTuple

import numpy as np

from .rows import Prices, as_matrix
from .search import ENTRY_PRICE, FINAL_DRAWS, Search


class Step(NamedTuple):
    item: int
    gain: float  # in the criterion, with all else held; a refit can only add to it


def repair(
    y: np.ndarray, q: np.ndarray, prices: Prices, rng: np.random.Generator
) -> tuple[Search, list[Step]]:
    """Make the change that lowers the criterion most, and refit, until none lowers it."""
    search = Search(y, q, prices, rng)
    steps = _descend(search)
    # The other rows stay as they were given, however slight their entries.
    lean = np.where((search.q != q).any(axis=1, keepdims=True), search.without_slight(), q)
    if (lean != search.q).any() and lean.any(axis=0).all():
        # A given entry has no head start once its row is refuted.
        search.prices = prices._replace(entry=np.where(lean != search.q, ENTRY_PRICE, prices.entry))
        _descend(other := Search(y, lean, search.prices, rng))
        if not other.population.exact or other.assessed() < search.assessed():
            search = other
    return search, steps


def _descend(search: Search) -> list[Step]:
    steps: list[Step] = []
    doubtful = everyone = list(range(len(search.items)))
    # A change seldom casts doubt on a sound row, so those are looked at again only at the end.
    while len(steps) < 2 * len(everyone):
        search.improve(fully=doubtful is everyone)
        choices = dict(zip(doubtful, search.choices(FINAL_DRAWS, doubtful), strict=True))
        now, changes = search.q, []
        for j, choice in choices.items():
            others = now.sum(axis=0) - now[j]
            if choice.item.row == search.items[j].row:
                search.items[j] = choice.item
            elif (others + as_matrix([choice.item.row], search.size)).all():
                changes.append(Step(j, choice.gain))
        if not changes and doubtful is everyone:
            break
        if changes:
            steps.append(step := max(changes, key=lambda change: change.gain))
            search.items[step.item] = choices[step.item].item
        doubtful = [change.item for change in changes if change is not step] or everyone
    return steps
