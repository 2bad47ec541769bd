"""Giving numbers to categories that have no order, for first guesses and for screening."""

from dataclasses import replace

import numpy as np

from .association import main_axis, standardised
from .responses import Responses

_MOST_CELLS = 2**23  # persons x categories of all items
_RISING = 0.9  # a mean correlation with the categories' positions that shows them to be in order


def scale_values(data: Responses, items: np.ndarray) -> np.ndarray:
    """Return `items` x categories values, in standard units, that go best with the other items.

    Higher values go with higher responses to the other items. If all are unordered, they go with
    later categories where those prove to be in order, and otherwise with the popular ones, which in
    a test are mostly the right answers.
    """
    counts, (n_items, width) = data.counts, data.counts.shape
    step = 1 + len(data.persons) * counts.size // _MOST_CELLS
    codes = data.cells.of(np.arange(0, len(data.persons), step)).to_codes(n_items)[..., None]
    share = counts / counts.sum(axis=1, keepdims=True)
    root = np.sqrt(np.where(counts, share, np.inf))
    residual = ((codes == np.arange(width)) - share) / root * (codes >= 0)
    flat = residual.reshape(len(codes), -1)
    position = standardised(np.arange(width), counts)[0]
    values = position.copy()
    for item in items:  # the direction in which its table with all others is furthest from chance
        cross = (flat.T @ residual[:, item]).reshape(n_items, width, width)
        cross[item] = 1e-6 * position[item] * np.sqrt(share[item])  # this only breaks a tie
        values[item] = main_axis(cross.reshape(-1, width)) / root[item]
    values = standardised(values, counts)[0]

    scored = (residual * values * np.sqrt(share)).sum(axis=-1)
    loading = main_axis(scored)
    values[items] *= np.where(loading[items] < 0, -1, 1)[:, None]
    in_order = (share * values * position).sum(axis=1)[items]
    if len(items) < n_items:
        direction = np.delete(loading, items).sum()
    elif np.abs(in_order).mean() > _RISING:
        direction = in_order.sum()
    else:
        direction = values[items, counts[items].argmax(axis=1)].sum()
    return values[items] * np.copysign(1, direction)


def against_the_commonest(data: Responses, items: np.ndarray) -> Responses:
    """Return the responses with each of `items` as 1 for its commonest category, and else 0."""
    if not len(items):
        return data
    cells, commonest = data.cells, data.counts.argmax(axis=1)
    code = np.where(np.isin(cells.item, items), cells.code == commonest[cells.item], cells.code)
    categories = data.categories | {data.items[item]: (0, 1) for item in items}
    return replace(data, cells=cells._replace(code=code.astype(np.int8)), categories=categories)
