"""Predictive p-values in their three forms (Liu, 2015, section 2.4).

Each form returns a row for each sum-score group, and then for each pair of items.
"""

from collections.abc import Callable
from itertools import starmap

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.special import softmax
from scipy.stats import binom, norm

from ...zoo.runtime.cores import in_threads
from ...zoo.runtime.errors import warn
from ...zoo.runtime.progress import counted
from ..discoveries import q_values
from .statistics import FEWEST_PERSONS, Tabulator
from .subject import Nodes, Subject

_FEWEST_EFFECTIVE = 20  # draws behind a partial p-value
_TAIL_SHARE = 0.05
_FEWEST_BEYOND, _SMALLEST_TAIL = 10, 1e-7
_NOTHING_LEFT = 0.01  # of a statistic's own spread, after the refit
_MARGIN_WEIGHT = 1e4  # so that the refit matches the items' margins all but exactly
_RIDGE = 1e-12
# What is left after a refit hardly depends on the parameters. So replicates share a few draws, and
# they and the derivatives need only a rough rule.
_SHARED_DRAWS, _ROUGH_POINTS = 20, 512


def centred(
    subject: Subject, tabulator: Tabulator, n_replicates: int, seed: int, progress: bool
) -> pd.DataFrame:
    """Compare what is left after refitting the model, in the data and in replicates."""
    observed, sizes = tabulator.observed(), np.maximum(tabulator.sizes, 1)
    strata = range(len(subject.rows))
    expected = tabulator.expected([subject.at_estimate(s, subject.n_points) for s in strata])
    left_of, smaller = _refit(subject, tabulator, observed, expected), tabulator.smaller
    draws = list(subject.at_draws(_SHARED_DRAWS, _ROUGH_POINTS))
    counts = np.bincount(np.arange(n_replicates) % len(draws))

    def replicate(task: tuple[list[Nodes], int, np.random.Generator]) -> np.ndarray:
        gaps = smaller.replicates(*task) - smaller.expected(task[0])
        gaps *= np.sqrt(smaller.sizes / sizes)  # to the noise of all the persons
        return left_of(gaps).astype(np.float32)

    tasks = list(zip(draws, counts, np.random.default_rng(seed).spawn(len(draws)), strict=True))
    each = counted(in_threads(replicate, tasks), "Replicates", len(tasks), progress)
    replicates, left = np.vstack(list(each)), left_of((observed - expected)[None])[0]
    p_value = 2 * np.minimum(_upper_tail(replicates, left), _upper_tail(-replicates, -left))
    # A model with as many parameters as statistics reproduces them, which leaves nothing to test.
    shares, variance = observed[: tabulator.n_groups], tabulator.variance
    spread = tabulator.side_by_side(shares * (1 - shares), np.outer(variance, variance)) / sizes
    p_value[replicates.var(axis=0) <= _NOTHING_LEFT**2 * spread[: len(left)]] = np.nan
    table = pd.DataFrame({"observed": observed[: len(left)], "p_value": p_value})
    return table.assign(expected=table["observed"] - left, ess=float(n_replicates))


def _refit(
    subject: Subject, tabulator: Tabulator, observed: np.ndarray, expected: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from rows of residuals to what a refit leaves of those that are tested.

    The refit is one Gauss-Newton step of diagonally weighted least squares. It is the same linear
    map for the data and for every replicate, and is defined even where one lacks a category.
    """
    each = (subject.derivatives(stratum, _ROUGH_POINTS) for stratum in range(len(subject.rows)))
    jacobian = sparse.csr_array(sum(starmap(tabulator.jacobian, enumerate(each))))
    share = observed[tabulator.n_tested :].reshape(tabulator.n_items, -1)
    spread, variance = share * (1 - share), tabulator.variance
    groups = expected[: tabulator.n_groups] + 1 / max(tabulator.n_complete, 1)
    weight = tabulator.sizes * tabulator.side_by_side(
        subject.fits_sum_scores / groups,
        1 / np.maximum(np.outer(variance, variance), 1e-100),
        _MARGIN_WEIGHT / np.where(spread, spread, np.inf),
    )
    length = np.sqrt(weight @ jacobian**2)  # what a parameter does not move is only rounding
    jacobian = jacobian @ sparse.diags_array(1 / np.where(length > 1e-10, length, np.inf))
    if jacobian.shape[1] > len(weight):  # as many columns as rows can span the same space
        mixing = np.random.default_rng(0).normal(size=jacobian.shape[::-1])
        jacobian = jacobian @ (mixing / np.sqrt(len(mixing)))
    elif jacobian.nnz > np.prod(jacobian.shape) / 10:
        jacobian = jacobian.toarray()
    weighted = jacobian.T * weight
    factors = lu_factor(weighted @ jacobian + _RIDGE * np.eye(jacobian.shape[1]))

    def left_of(gaps: np.ndarray) -> np.ndarray:
        step = lu_solve((factors[0], factors[1].copy()), weighted @ gaps.T)
        return (gaps - (jacobian @ step).T)[:, : tabulator.n_tested]

    return left_of


def _upper_tail(replicates: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The share of replicates above `value`.

    Where they run out, an exponential curve through the largest continues it. That errs on the
    high side of a normal tail, and lets one bad pair among hundreds be found.
    """
    size, beyond = len(replicates), (replicates >= value).sum(axis=0)
    first = size - 1 - max(2 * _FEWEST_BEYOND, int(_TAIL_SHARE * size))
    largest = np.partition(replicates, first, axis=0)[first:]
    excess = np.maximum((largest[1:] - largest[0]).mean(axis=0), 1e-30)
    curve = (len(largest) - 1) / size * np.exp(-np.maximum(value - largest[0], 0) / excess)
    far = np.clip(curve, np.maximum(beyond / size, _SMALLEST_TAIL), (beyond + 1) / size)
    return np.where(beyond < _FEWEST_BEYOND, far, beyond / size)


def weighted(
    subject: Subject, tabulator: Tabulator, n_draws: int, partial: bool, progress: bool
) -> pd.DataFrame:
    """The plain form, or with the weights of equation 2.28 the partial one.

    Given a draw, a group's count is binomial and a mean product is taken as normal (appendix E.2),
    so the tails need no replicates.
    """
    tested, n_groups = slice(tabulator.n_tested), tabulator.n_groups
    observed, sizes = tabulator.observed()[tested], np.maximum(tabulator.sizes[tested], 1)
    draws = counted(subject.at_draws(n_draws, subject.n_points), "Draws", n_draws, progress)
    powers = [[tabulator.expected(draw, power)[tested] for power in (1, 2)] for draw in draws]
    mean, square = np.array(powers).swapaxes(0, 1)

    share, product = np.split(mean, [n_groups], axis=1)
    count = np.rint(observed * sizes)[:n_groups]
    counts = binom(sizes[:n_groups].astype(int), np.clip(share, 1e-300, 1 - 1e-15))
    spread = np.sqrt(np.maximum(square - mean**2, 1e-300) / sizes)[:, n_groups:]
    products, half = norm(product, spread), counts.pmf(count) / 2
    log_density = np.hstack([counts.logpmf(count), products.logpdf(observed[n_groups:])])
    above = np.hstack([counts.sf(count) + half, products.sf(observed[n_groups:])])
    below = np.hstack([counts.cdf(count - 1) + half, products.cdf(observed[n_groups:])])
    weight = softmax(-log_density if partial else np.zeros_like(mean), axis=0)
    p_value = 2 * np.minimum((weight * above).sum(axis=0), (weight * below).sum(axis=0))
    table = pd.DataFrame({"observed": observed, "p_value": p_value})
    return table.assign(expected=(weight * mean).sum(axis=0), ess=1 / (weight**2).sum(axis=0))


def tables_of(
    tests: pd.DataFrame, tabulator: Tabulator, fdr: float
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return the sum scores, the pairs, and notes on what was not tested."""
    sizes, is_group = tabulator.sizes[: len(tests)].astype(int), tests.index < tabulator.n_groups
    table, few = tests[["observed", "expected"]].copy(), sizes < FEWEST_PERSONS
    table[sizes == 0] = np.nan
    # A score that nobody has, and that hardly anyone should have, is no evidence of anything.
    is_empty = is_group & (table.max(axis=1) * sizes < 1)
    table.insert(0, "persons", sizes)
    table["residual"] = table["observed"] - table["expected"]
    table["p_value"] = p_value = tests["p_value"].clip(upper=1).mask(few | is_empty)
    table["q_value"] = p_value.groupby(is_group).transform(lambda p: q_values(p.to_numpy()))
    table = table.assign(flag=table["q_value"] <= fdr, ess=tests["ess"])
    if scarce := ((table["ess"] < _FEWEST_EFFECTIVE) & p_value.notna()).sum():
        warn(
            f"{scarce} partial p-values rest on under {_FEWEST_EFFECTIVE} effective draws, and "
            "are rough. The centred form has no such weights."
        )
    complete, rare, exact = sizes[0], (few & ~is_group).sum(), (p_value.isna() & ~few).sum()
    notes = {
        f"Sum scores are not tested: {complete} persons answered every item.": few[0],
        f"Sum scores are of the {complete:,} persons who answered every item.": not few[0]
        and complete < tabulator.sizes.max(),
        f"{rare:,} pairs are not tested, as under {FEWEST_PERSONS} persons answered both.": rare,
        f"Statistics that cannot differ from the model's fit are not tested: {exact:,}.": exact,
    }
    edges = np.searchsorted(tabulator.group_of, np.arange(tabulator.n_groups + 1))
    ranges = pd.MultiIndex.from_arrays([edges[:-1], edges[1:] - 1], names=["lowest", "highest"])
    return table[is_group].set_index(ranges), table[~is_group], [n for n in notes if notes[n]]
