"""Columns that pass for items one by one, but are unlike the others: screeners, codes, statuses."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

_FEWEST_RESPONSES = 30  # with fewer, an item can miss categories by chance
_LONGEST_SCORE = 4  # items scored from 0 up to this are usual beside binary ones


class Candidate(NamedTuple):
    """A column that was kept as an item."""

    name: str
    stem: str  # its name without its numbers
    values: frozenset[float]  # with no as 0 and yes as 1
    responses: int
    worded: bool  # whether it holds yes and no

    @property
    def span(self) -> tuple[float, float]:
        return min(self.values), max(self.values)


def unlike_the_rest(candidates: list[Candidate]) -> dict[str, str]:
    """Return the doubtful columns by name, each with what is odd about it."""
    varied = [c for c in candidates if len(c.values) > 1]
    if len(candidates) < 4 or not varied:
        return {}
    (low, high), users = Counter(c.span for c in varied).most_common(1)[0]
    inside = [c for c in varied if low <= c.span[0] and c.span[1] <= high]
    if users < 3 or 2 * len(inside) <= len(varied):
        return {}
    stems, scales = Counter(c.stem for c in candidates), Counter((c.stem, c.span) for c in varied)
    usual = [c for c in varied if c.span == (low, high)]
    n_values = len(frozenset().union(*(c.values for c in usual)))
    numbered = sum(stems[c.stem] > 1 for c in usual) >= 0.8 * len(usual)
    worded = 2 * sum(c.worded for c in usual) > len(usual)
    doubtful = {}
    for c in candidates:
        alone = numbered and stems[c.stem] == 1
        if scales[c.stem, c.span] >= max(3, len(candidates) / 5) and c.span != (low, high):
            continue  # a scale of its own
        if c.span == (low, high):
            # Two values prove nothing, so a name that stands out is all that there is to go by.
            if alone and n_values == 2 and len(usual) > 5 and not any(map(str.isdigit, c.name)):
                doubtful[c.name] = "not named like the others"
        elif _is_off_scale(c, low, high, n_values, alone) or (c.worded and not worded):
            own = " to ".join(f"{value:g}" for value in dict.fromkeys(c.span))
            doubtful[c.name] = f"{own}, where most items have {low:g} to {high:g}"
    return doubtful


def _is_off_scale(c: Candidate, low: float, high: float, n_values: int, alone: bool) -> bool:
    """Whether a column's values do not suit items that run from `low` to `high`."""
    if c.span[0] == low == 0 and len(c.values) > 1 and (high <= 2 or not alone):
        # These are scores, whose maximum may differ by item.
        return c.span[1] > (max(high + 1, _LONGEST_SCORE) if alone else max(2 * high, 10))
    if c.span[0] < low or c.span[1] > high:
        # In a small sample, most items may lack an end of the scale that a few reach.
        further = max(low - c.span[0], c.span[1] - high)
        return alone or n_values == 2 or further > 1 or len(c.values) <= n_values / 2
    if len(c.values) == 1:
        return alone
    narrow = len(c.values) <= (n_values - 1 if alone else n_values / 2)
    return narrow and c.responses >= _FEWEST_RESPONSES * (1 if alone else 3)
