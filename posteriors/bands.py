"""Functions of one ability for each draw, and bands around them (Liu, 2015, section 5.3)."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..zoo.integration.marginal.quadrature import rule_for
from ..zoo.items.curves import Curves, information
from .intervals import critical_value, is_few

OTHER_POINTS = 128
_OTHER_REACH = 3.0  # as in the paper; far out, the error variance grows without limit


class Band(NamedTuple):
    centre: np.ndarray
    pointwise: np.ndarray  # the lower curve and the upper
    simultaneous: np.ndarray


def band_of(values: np.ndarray, prob: float) -> Band:
    """Return the band of draws x points, around their median.

    The simultaneous band encloses the share `prob` of the whole curves. Those left out are the
    most extreme, judged by their most extreme rank at any point, then by the next, and so on.
    """
    count, order = len(values), np.ascontiguousarray(values.T).argsort(axis=1)
    ranks = np.arange(count, dtype=np.min_scalar_type(count))
    np.put_along_axis(
        depth := np.empty(order.shape, ranks.dtype), order, np.fmin(ranks, ranks[::-1]), 1
    )
    inside = values[np.lexsort(np.sort(depth, axis=0)[::-1])[int((1 - prob) * count) :]]
    share, place = np.modf(np.array([[0.5], [(1 - prob) / 2], [(1 + prob) / 2]]) * (count - 1))
    below, above = (
        np.take_along_axis(values, order[:, rank.astype(int).ravel()].T, 0)
        for rank in (place, np.ceil(place + share))
    )
    median, lower, upper = below + share * (above - below)
    whole = np.minimum(lower, inside.min(axis=0)), np.maximum(upper, inside.max(axis=0))
    return Band(median, np.array([lower, upper]), np.array(whole))


def band_around(values: np.ndarray, prob: float, df: float, top: float = np.inf) -> Band:
    """Return the band of draws x points that follow a first row, of the values at the estimates.

    Few `df` widen it to Student's t, in the logit of the way from 0 to `top`, or in the logarithm.
    """
    if is_few(df):
        odds = np.log(values.clip(1e-100) / (1 - values / top).clip(1e-15))
        steps = (odds - odds[0]) * critical_value(prob, max(df, 1)) / critical_value(prob)
        values = 1 / (np.exp(-(odds[0] + steps).clip(-300, 300)) + 1 / top)
    return band_of(values[1:], prob)._replace(centre=values[0])


def marginal_probabilities(curves: Curves, axis: np.ndarray, ability: np.ndarray) -> np.ndarray:
    """Draws x categories x points for one item's draws, with the other abilities integrated out.

    `axis` holds, for each draw, the factor's unit vector. This is equation 5.2.
    """
    along = (curves.slope * axis).sum(axis=-1, keepdims=True)
    rest = np.sqrt(np.maximum((curves.slope**2).sum(axis=-1, keepdims=True) - along**2, 0))
    if rest.max() < 1e-6:
        return curves.probabilities(along * ability)
    node, log_weight = rule_for(np.quantile(rest, 0.99) ** 2 / 3)
    parts = (
        weight * curves.probabilities(along * ability + rest * value)
        for value, weight in zip(node, np.exp(log_weight), strict=True)
    )
    return sum(parts, np.zeros(1))


def error_variance(
    curves: Curves,
    axis: np.ndarray,
    ability: np.ndarray,
    weight: Any = 1.0,
    n_others: int = OTHER_POINTS,
) -> np.ndarray:
    """For one draw, a factor's inverse information at each point (equations 5.3 and 5.4).

    With several factors it is averaged over `n_others` values of the others, given this one. Each
    item counts by its `weight`.
    """
    size, slope = len(axis), curves.slope
    across = np.linalg.svd(axis[None])[2][1:]
    # The axes across are known only up to a turn, so fix it in a way that is smooth in `axis`.
    others = np.delete(np.eye(size), np.argmax(np.abs(axis)), axis=0) @ across.T
    left, _, right = np.linalg.svd(others) if size > 1 else (others, None, others)
    offsets = slope @ (left @ right @ across).T @ _other_points(size - 1, n_others)
    term = (slope @ axis)[:, None, None] * ability[:, None] + offsets[:, None]
    products = (slope[:, :, None] * slope[:, None]).reshape(len(slope), -1)
    total = information(curves, term.reshape(len(slope), -1)).T * weight @ products
    total = total.reshape(len(ability), -1, size, size) + 1e-12 * np.eye(size)
    return (np.linalg.solve(total, axis) @ axis).mean(axis=1)


@cache
def _other_points(n_axes: int, count: int) -> np.ndarray:
    if not n_axes:
        return np.zeros((0, 1))
    from scipy.stats import qmc, truncnorm

    even = qmc.Sobol(n_axes, scramble=False).random(count) + 0.5 / count
    return truncnorm.ppf(even.T, -_OTHER_REACH, _OTHER_REACH)
