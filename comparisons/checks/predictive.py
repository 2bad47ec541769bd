"""Predictive p-values in their three forms (Liu, 2015, section 2.4).

Statistics lie side by side here: the sum-score groups, and then the pairs of items.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import binom, norm

from ...zoo.runtime.progress import counted
from .moments import Features, expected, scores
from .statistics import Statistics, Tabulator
from .subject import Subject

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
    subject: Subject, tabulator: Tabulator, rng: np.random.Generator, progress: bool
) -> Tests:
    found, (of_data, of_draws) = tabulator.observed(), subject.left_after_refit(tabulator, rng)
    of_draws = counted(of_draws, "Replicates", subject.n_draws, progress)
    observed, left, replicates = _flat(found), _flat(of_data), np.array(list(map(_flat, of_draws)))
    p_value = 2 * np.minimum(_upper_tail(replicates, left), _upper_tail(-replicates, -left))
    # A model with as many parameters as statistics reproduces them, which leaves nothing to test.
    shares, variance = found.groups, np.diag(found.product)
    own = side_by_side(shares * (1 - shares), np.outer(variance, variance))
    least = _NOTHING_LEFT**2 * own / np.maximum(sample_sizes(tabulator), 1)
    p_value[replicates.var(axis=0) <= least] = np.nan
    return Tests(observed, observed - left, p_value, np.full(len(left), float(len(replicates))))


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


def weighted(subject: Subject, tabulator: Tabulator, partial: bool, progress: bool) -> Tests:
    """The plain form, or with the weights of equation 2.28 the partial one.

    Given a draw, a group's count is binomial and a mean product is taken as normal (appendix E.2),
    so the tails need no replicates.
    """
    observed, sizes = _flat(tabulator.observed()), np.maximum(sample_sizes(tabulator), 1)
    value, n_groups = scores(tabulator.centre, tabulator.n_categories), tabulator.group_of[-1] + 1
    powers = []
    for nodes in counted(subject.at_draws(), "Draws", subject.n_draws, progress):
        shares = tabulator.group_shares(*nodes)
        pairs = (expected(*nodes, Features(power, power)).paired for power in (value, value**2))
        powers.append([side_by_side(shares, products) for products in pairs])
    mean, square = np.array(powers).swapaxes(0, 1)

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
