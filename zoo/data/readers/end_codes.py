"""A code for no answer that adjoins a rating scale, such as 0 before 1 to 5, or 6 after it."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..responses import Responses
from .log import Log, counted

_RARE = 0.025  # of the responses
_JUDGED_CELLS = 200_000
_FEWEST_PERSONS = 30
_CERTAIN = 4.0  # standard errors


def warn_of_end_codes(data: Responses, undeclared: list[str], log: Log) -> None:
    """Point out a 0, or a highest value, that does not behave like an end of the scale.

    Those who choose a real end also choose the category beside it on other items, more often than
    anybody else does. Those who skip a question do not.
    """
    undeclared = [item for item in undeclared if str not in map(type, data.categories[item])]
    scales = Counter(data.categories[item] for item in undeclared)
    scale = max(scales, key=lambda own: (scales[own] > len(undeclared) / 4, len(own)), default=())
    if len(scale) < 4 or scale != tuple(range(int(scale[0]), int(scale[0]) + len(scale))):
        return
    own = [item for item in undeclared if set(data.categories[item]) <= set(scale)]
    if len(own) < 3:
        return
    value_of, chosen = np.full(data.counts.shape, -1, dtype=np.int8), set(own)
    for row, item in zip(value_of, data.items, strict=True):
        if item in chosen:
            row[: len(data.categories[item])] = list(map(scale.index, data.categories[item]))
    step = 1 + len(data.cells.code) // _JUDGED_CELLS
    cells = data.cells.of(np.arange(0, len(data.persons), step))
    cells = cells._replace(code=value_of[cells.item, cells.code])
    cells = cells.where(cells.code >= 0)
    by_person, by_item = (
        np.bincount(owner * len(scale) + cells.code, minlength=size * len(scale)).reshape(size, -1)
        for owner, size in ((cells.persons(), len(cells.start) - 1), (cells.item, len(data.items)))
    )
    for end, side, words in ((0, 1, "lowest"), (-1, -1, "highest")):
        is_zero = end == 0 and scale[0] == 0
        if (is_zero or end) and (why := _sign(by_person[:, ::side], by_item[:, ::side], is_zero)):
            log.warn(
                f"Took {scale[end]} as the {words} of {len(scale)} categories, though {why}. If it "
                f"stands for no answer, give missing={scale[end]}; the `categories` option "
                "confirms it as a category."
            )


def _sign(by_person: np.ndarray, by_item: np.ndarray, is_zero: bool) -> str | None:
    """Say why the first category seems to be a code. Both arrays count responses by category."""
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
    shares = rows[:, 1] / others, (rows[:, 1] - 1) / (others - 1), rows[:, 1] / others
    (at_end, error), (at_beside, other_error), (usual, _) = map(
        _mean_and_error, shares, (rows[:, 0], rows[:, 1], others)
    )
    error = max(error, shares[0].std() / np.sqrt(np.count_nonzero(rows[:, 0])))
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
