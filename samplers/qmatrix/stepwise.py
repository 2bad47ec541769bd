"""The repair of a given Q, one row at a time (after Xu and Shang, 2018)."""

import numpy as np

from ...zoo.models.diagnosis.rules import to_bits
from .rows import Prices
from .search import ENTRY_PRICE, FINAL_DRAWS, Search

# An item, and the fall in the criterion with all else held; a refit can only add to that.
Step = tuple[int, float]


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
        if not other.population.exact or other.criterion() < search.criterion():
            search = other
    return search, steps


def _descend(search: Search) -> list[Step]:
    steps: list[Step] = []
    doubtful = everyone = list(range(len(search.items)))
    # A change seldom casts doubt on a sound row, so those are looked at again only at the end.
    while len(steps) < 2 * len(everyone):
        search.improve(fully=doubtful is everyone)
        choices = dict(zip(doubtful, search.choices(FINAL_DRAWS, doubtful), strict=True))
        counts, gains = search.q.sum(axis=0) - search.q, {}  # of each attribute's other items
        for j, choice in choices.items():
            if choice.item.row == search.items[j].row:
                search.items[j] = choice.item
            elif (counts[j] + to_bits(choice.item.row, search.size)).all():
                gains[j] = choice.gain
        if not gains and doubtful is everyone:
            break
        if gains:
            best = max(gains, key=gains.__getitem__)
            steps.append((best, gains.pop(best)))
            search.items[best] = choices[best].item
        doubtful = list(gains) or everyone
    return steps
