"""Noticing that some groups or forms count their answers from 0, and the others from 1."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, listing
from ..responses import Responses
from .options import PerItem

_CERTAIN = 5  # responses to be expected at the ends of the scale that are unused
_FEWEST_PERSONS = 10  # in a typical group: single persons often keep to one side of a scale


def refuse_two_origins(data: Responses, divisions: Mapping[str, Any], declared: PerItem) -> None:
    """Refuse groups of which some never use the lowest value, and the others never the highest.

    `divisions` has ways to divide the persons, each as their labels. A high or low group may lack
    an end by chance, but then its counts fade out towards that end, and do not stop abruptly.
    """
    scales = [() if declared.of(item) else data.categories[item] for item in data.items]
    wholes = {scale for scale in scales if len(scale) > 2 and scale == tuple(range(len(scale)))}
    for whole in wholes if divisions else ():
        counts = _by_person(data, scales, whole)
        if counts[[0, whole[-1]]].all(axis=1).any():
            continue
        for noun, labels in divisions.items():
            by_group = counts.groupby(np.asarray(labels)).sum()
            if len(by_group) > max(2, len(counts) / _FEWEST_PERSONS):
                continue
            low, high = (by_group[by_group[end] > 0] for end in (0, whole[-1]))
            if not low.index.intersection(high.index).size and _stop_abruptly(low, high):
                items = listing(compress(data.items, (scale == whole for scale in scales)))
                raise InputError(
                    f"The answers seem to count from 0 in {noun} {listing(low.index)} and from 1 "
                    f"in {listing(high.index)}: {items} have 0 to {whole[-2]} in the first, and 1 "
                    f"to {whole[-1]} in the second. Recode one of them. If both use one scale, "
                    f"confirm it by listing 0 to {whole[-1]} in the `categories` option."
                )


def _by_person(data: Responses, scales: list[Any], whole: tuple[Any, ...]) -> pd.DataFrame:
    """Count each person's values, in the items that have the `whole` scale or lack one end."""
    first = {whole: 0, whole[:-1]: 0, whole[1:]: 1}
    lowest = np.array([first.get(scale, -1) for scale in scales], np.int8)
    cells = data.cells.where(lowest[data.cells.item] >= 0)
    flat = cells.persons() * np.intp(len(whole)) + cells.code + lowest[cells.item]
    counts = np.bincount(flat, minlength=len(data.persons) * len(whole))
    return pd.DataFrame(counts.reshape(-1, len(whole)))


def _stop_abruptly(low: pd.DataFrame, high: pd.DataFrame) -> bool:
    """Whether the trend of each side's last two counts promises responses at its unused end."""
    rising, falling = low.sum().to_numpy(), high.sum().to_numpy()[::-1]
    expected = [
        min(own[-2] * min(1, own[-2] / max(own[-3], 1)) / 2, other[0])
        for own, other in ((rising, falling), (falling, rising))
    ]
    return min(expected) > 0 and sum(expected) >= _CERTAIN
