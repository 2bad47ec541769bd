"""Predictive p-values in their three forms (Liu, 2015, section 2.4).

Statistics lie side by side here: the sum-score groups, and then the pairs of items.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import binom, norm

from ...zoo.abilities.rules import Population
from ...zoo.curves import Curves
from ...zoo.model import Model
from .centring import Centring
from .moments import Features, expected, scores
from .statistics import Statistics, Tabulator

_TAIL_SHARE = 0.05
_FEWEST_BEYOND = 10
_NOTHING_LEFT = 0.01  # of a statistic's own spread, after the refit


class Tests(NamedTuple):
    observed: np.ndarray
    expected: np.ndarray
    p_value: np.ndarray
    effective: np.ndarray  # draws


def side_by_side(groups: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.append(groups, pairs[np.triu_indices(len(pairs), 1)])


def _flat(statistics: Statistics) -> np.ndarray:
    return side_by_side(statistics.groups, statistics.product)


def sample_sizes(tabulator: Tabulator) -> np.ndarray:
    return side_by_side(
        np.full(tabulator.group_of[-1] + 1, tabulator.n_complete), tabulator.overlap
    )


def centred(
    model: Model,
    tabulator: Tabulator,
    rule: Population,
    centre: np.ndarray,
    vectors: np.ndarray,
    rng: np.random.Generator,
) -> Tests:
    centring = Centring(model, tabulator, rule)
    observed, left = _flat(centring.observed), _flat(centring.of_data(centre))
    replicates = np.array([_flat(centring.of_replicate(vector, rng)) for vector in vectors])
    p_value = 2 * np.minimum(_upper_tail(replicates, left), _upper_tail(-replicates, -left))
    # A model with as many parameters as statistics reproduces them, which leaves nothing to test.
    shares, variance = centring.observed.groups, np.diag(centring.observed.product)
    own = side_by_side(shares * (1 - shares), np.outer(variance, variance))
    least = _NOTHING_LEFT**2 * own / np.maximum(sample_sizes(tabulator), 1)
    p_value[replicates.var(axis=0) <= least] = np.nan
    return Tests(observed, observed - left, p_value, np.full(len(left), float(len(vectors))))


def _upper_tail(replicates: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The share of replicates above `value`.

    Where they run out, an exponential curve through the largest continues it. That errs on the
    high side of a normal tail, and lets one bad pair among hundreds be found.
    """
    size, beyond = len(replicates), (replicates >= value).sum(axis=0)
    largest = np.sort(replicates, axis=0)[-1 - max(2 * _FEWEST_BEYOND, int(_TAIL_SHARE * size)) :]
    excess = np.maximum((largest[1:] - largest[0]).mean(axis=0), 1e-300)
    curve = (len(largest) - 1) / size * np.exp(-np.maximum(value - largest[0], 0) / excess)
    far = np.clip(curve, np.maximum(beyond, 1 / size) / size, (beyond + 1) / size)
    return np.where(beyond < _FEWEST_BEYOND, far, beyond / size)


def weighted(tabulator: Tabulator, rule: Population, draws: Curves, partial: bool) -> Tests:
    """The plain form, or with the weights of equation 2.28 the partial one.

    Given a draw, a group's count is binomial and a mean product is taken as normal (appendix E.2),
    so the tails need no replicates.
    """
    observed, sizes = _flat(tabulator.observed()), np.maximum(sample_sizes(tabulator), 1)
    value, n_groups = scores(tabulator.centre, tabulator.n_categories), tabulator.group_of[-1] + 1
    mean, square = np.empty((2, len(draws.slope), len(observed)))
    for draw in range(len(mean)):
        curves = draws.at(draw)
        prob = curves.probabilities(curves.slope @ rule.node)
        shares = tabulator.group_shares(prob, rule.weight)
        for target, power in ((mean, value), (square, value**2)):
            pairs = expected(prob, rule.weight, Features(power, power)).paired
            target[draw] = side_by_side(shares, pairs)

    (share, product), count = (
        np.split(mean, [n_groups], axis=1),
        np.rint(observed * sizes)[:n_groups],
    )
    counts = binom(sizes[:n_groups].astype(int), np.clip(share, 1e-300, 1 - 1e-15))
    spread = np.sqrt(np.maximum(square - mean**2, 1e-300) / sizes)[:, n_groups:]
    products, half = norm(product, spread), counts.pmf(count) / 2
    log_density = np.hstack([counts.logpmf(count), products.logpdf(observed[n_groups:])])
    above = np.hstack([counts.sf(count) + half, products.sf(observed[n_groups:])])
    below = np.hstack([counts.cdf(count - 1) + half, products.cdf(observed[n_groups:])])
    weight = softmax(-log_density if partial else np.zeros_like(mean), axis=0)
    p_value = 2 * np.minimum((weight * above).sum(axis=0), (weight * below).sum(axis=0))
    return Tests(observed, (weight * mean).sum(axis=0), p_value, 1 / (weight**2).sum(axis=0))
