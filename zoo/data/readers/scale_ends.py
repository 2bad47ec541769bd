"""Ends of a rating scale that may not be categories.

One may be a code for no answer that adjoins the scale, such as 0 before 1 to 5, or 6 after it. Or
some groups or forms may count their answers from 0, and the others from 1.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing
from ..coding import PerItem, Scale
from ..responses import Cells, Responses
from .options import Reader

_RARE = 0.025  # of the responses
_JUDGED_CELLS = 200_000
_FEWEST_PERSONS = 30
_CERTAIN = 4.0  # standard errors
_FEWEST_EXPECTED = 5  # responses at the ends of the scale that are unused
_FEWEST_IN_GROUP = 10  # in a typical one: single persons often keep to one side of a scale
_SETTLE = "If it stands for no response, give it in the `missing` option; `categories` confirms it."


def warn_of_end_codes(data: Responses, observed: list[str], reader: Reader) -> None:
    """Point out an end of the scale that may be a code, in the items of `observed` numbers."""
    scales = Counter(data.categories[item] for item in observed)

    def having(scale: Scale) -> str:
        return listing(item for item in observed if data.categories[item] == scale)

    # This is both a balanced scale, and binary items with a code for gaps.
    if (-1, 0, 1) in scales and not any(-2 in scale for scale in scales):
        reader.warn(f"Took -1 as the lowest of three categories in {having((-1, 0, 1))}. {_SETTLE}")
    for usual, users in scales.most_common(1):
        if len(usual) > 2 and usual[0] == 1 and users > 2 * scales[0, *usual] > 0:
            reader.warn(
                f"Took 0 as the lowest category in {having((0, *usual))}, though most items start "
                f"at 1. {_SETTLE}"
            )
    scale = max(scales, key=lambda s: (scales[s] > len(observed) / 4, len(s)), default=())
    items = {item for item in observed if set(data.categories[item]) <= set(scale)}
    if len(scale) < 4 or len(items) < 3 or scale != tuple(np.arange(len(scale)) + int(scale[0])):
        return
    step = 1 + len(data.cells.code) // _JUDGED_CELLS
    sample = data.cells.of(np.arange(0, len(data.persons), step))
    by_person, by_item = _counts(data, sample, items, scale)
    for end, side, words in ((0, 1, "lowest"), (-1, -1, "highest")):
        is_zero = end == 0 and scale[0] == 0
        if (is_zero or end) and (why := _sign(by_person[:, ::side], by_item[:, ::side], is_zero)):
            reader.warn(
                f"Took {scale[end]} as the {words} of {len(scale)} categories, though {why}. If it "
                f"stands for no answer, give missing={scale[end]}; the `categories` option "
                "confirms it as a category."
            )


def _counts(
    data: Responses, cells: Cells, items: Collection[str], scale: Scale
) -> list[np.ndarray]:
    """Count each value of a scale in some `items`: by person of the `cells`, and by item."""
    place = np.full(data.counts.shape, -1, dtype=np.int8)
    for row, item in zip(place, data.items, strict=True):
        if item in items:
            row[: len(data.categories[item])] = list(map(scale.index, data.categories[item]))
    cells = cells._replace(code=place[cells.item, cells.code])
    cells, width = cells.where(cells.code >= 0), np.intp(len(scale))
    return [
        np.bincount(owner * width + cells.code, minlength=size * width).reshape(size, -1)
        for owner, size in ((cells.persons(), len(cells.start) - 1), (cells.item, len(data.items)))
    ]


def _sign(by_person: np.ndarray, by_item: np.ndarray, is_zero: bool) -> str | None:
    """Say why the first category seems to be a code. Both arrays count responses by category.

    Those who choose a real end also choose the category beside it on other items, more often than
    anybody else does. Those who skip a question do not.
    """
    answered = by_person.sum(axis=1)
    whole = (by_person[:, 0] == answered) & (answered >= 4)
    end, beside = by_person[~whole, 0].sum(), by_person[~whole, 1].sum()
    is_rare = end < _RARE * answered[~whole].sum() and 2 * end < beside
    if is_zero and is_rare and whole.any() and end < by_person[whole, 0].sum():
        return f"it fills {counted(int(whole.sum()), 'whole row')} and is rare elsewhere"
    others = answered - by_person[:, 0]
    rows = by_person[others > 1]
    if len(rows) < _FEWEST_PERSONS or not rows[:, 0].any() or not rows[:, 1].any():
        return None
    # How often each person chose the neighbouring category, in the responses besides one.
    others = others[others > 1]
    share = rows[:, 1] / others
    at_end, error = _mean_and_error(share, rows[:, 0])
    at_beside, other_error = _mean_and_error((rows[:, 1] - 1) / (others - 1), rows[:, 1])
    usual = np.average(share, weights=others)
    error = max(error, share.std() / np.sqrt(np.count_nonzero(rows[:, 0])))
    is_rare = is_rare and (2 * by_item[:, 0] <= by_item[:, 1]).all()
    if is_zero and is_rare and at_end < max(at_beside, usual + 2 * error):
        return "it is far rarer than 1 in every item, and does not go with low answers"
    is_plain = at_beside - at_end > _CERTAIN * np.hypot(error, other_error)
    # On a scale with reversed items, a real end goes with the opposite end instead.
    choices = rows[:, 1:] / others[:, None]
    gaps = np.subtract(*(np.average(choices, 0, weights) for weights in (rows[:, 0], others)))
    if is_plain and np.abs(gaps).max() < (at_beside - usual) / 3 + error:
        return "those who gave it answer the other items like anybody else"
    return None


def _mean_and_error(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, float(np.linalg.norm(weights * (values - mean)) / weights.sum())


def refuse_two_origins(data: Responses, divisions: Mapping[str, Any], declared: PerItem) -> None:
    """Refuse groups of which some never use the lowest value, and the others never the highest.

    `divisions` has ways to divide the persons, each as their labels. A high or low group may lack
    an end by chance, but then its counts fade out towards that end, and do not stop abruptly.
    """
    scales = {item: data.categories[item] for item in data.items if not declared.of(item)}
    wholes = {s for s in scales.values() if len(s) > 2 and s == tuple(range(len(s)))}
    for whole in wholes if divisions else ():
        alike = {item for item in scales if scales[item] in (whole, whole[:-1], whole[1:])}
        counts = pd.DataFrame(_counts(data, data.cells, alike, whole)[0])
        if counts[[0, whole[-1]]].all(axis=1).any():
            continue
        for noun, labels in divisions.items():
            by_group = counts.groupby(np.asarray(labels)).sum()
            if len(by_group) > max(2, len(counts) / _FEWEST_IN_GROUP):
                continue
            low, high = (by_group[by_group[end] > 0] for end in (0, whole[-1]))
            if not low.index.intersection(high.index).size and _stop_abruptly(low, high):
                items = listing(item for item in scales if scales[item] == whole)
                raise InputError(
                    f"The answers seem to count from 0 in {noun} {listing(low.index)} and from 1 "
                    f"in {listing(high.index)}: {items} have 0 to {whole[-2]} in the first, and 1 "
                    f"to {whole[-1]} in the second. Recode one of them. If both use one scale, "
                    f"confirm it by listing 0 to {whole[-1]} in the `categories` option."
                )


def _stop_abruptly(low: pd.DataFrame, high: pd.DataFrame) -> bool:
    """Whether the trend of each side's last two counts promises responses at its unused end."""
    rising, falling = low.sum().to_numpy(), high.sum().to_numpy()[::-1]
    expected = [
        min(side[-2] * min(1, side[-2] / max(side[-3], 1)) / 2, other[0])
        for side, other in ((rising, falling), (falling, rising))
    ]
    return min(expected) > 0 and sum(expected) >= _FEWEST_EXPECTED
