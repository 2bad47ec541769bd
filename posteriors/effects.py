"""Intervals of DIF effects, and Monte Carlo tests of them (Li, 2022, Algorithms 4 and 7).

The ML1 shift has corners, so its estimates are not normal and the delta method does not apply.
Instead a draw less the estimate stands for the estimate less the truth. Draws have the leading
dimensions chain and draw.
"""

from typing import Any

import numpy as np

from ..zoo.data.clusters import FEWEST_DF
from .fitted import Fitted
from .format import APPROXIMATION
from .intervals import critical_value, is_few, percentiles, wald

_ROUNDING = 1e-9


def df_of(fitted: Fitted, name: str) -> np.ndarray:
    """Return the degrees of freedom of a variable's errors, or one number for them all."""
    stored = np.array(fitted.estimate.get(f"{name}_df", np.inf))
    return np.minimum(stored, fitted.model.data.survey.df)


def describe(fitted: Fitted, name: str, prob: float) -> np.ndarray:
    """A variable's estimates, standard errors, lower ends and upper ends."""
    draws = fitted.chains()
    if fitted.kind != APPROXIMATION:
        return np.array(list(percentiles(draws[name], prob, axis=(0, 1)).values()))
    centre, df = fitted.centre(), df_of(fitted, name)
    if name in centre:
        se = fitted.groups["estimate"][f"{name}_se"].values
    else:
        centre, draws = fitted.model.derive(centre), fitted.model.derive(draws)
        se = draws[name].std(axis=(0, 1))
    if fitted.method != "ml1":
        se = np.where(se == 0, np.nan, se)  # the lasso has set it to zero
        limits = (0, np.inf) if name == "group_sd" else None
        return np.array(list(wald(centre[name], se, prob, df, limits).values()))
    drawn = interval_from_draws(fitted, centre[name], draws[name].reshape(-1, *se.shape), prob, df)
    return np.array([centre[name], se, *drawn[2:] + 0 * se])


def interval_from_draws(
    fitted: Fitted, centre: np.ndarray, draws: np.ndarray, prob: float, df: Any
) -> np.ndarray:
    """Return estimates, errors and ends, from draws along one dimension.

    An approximation's draws are reflected about the estimate, and widened to Student's t.
    """
    _, se, *ends = percentiles(draws, prob).values()
    if fitted.kind == APPROXIMATION:
        ends = centre + (centre - ends[::-1]) * (critical_value(prob, df) / critical_value(prob))
    return np.array([centre, *np.where(df < FEWEST_DF, np.nan, [se, *ends])])


def p_values(centre: np.ndarray, draws: np.ndarray, df: Any) -> np.ndarray:
    """Two-sided, for each of the items x groups."""
    squares = draws - centre
    return _share(np.square(squares, out=squares), centre**2, df) + 0 * centre


def hotelling(centre: np.ndarray, draws: np.ndarray, df: float) -> tuple[float, float]:
    """Return the statistic and p-value of the hypothesis that some effects are all zero."""
    errors = (draws - centre).reshape(-1, len(centre))
    precision = np.linalg.pinv(np.atleast_2d(np.cov(errors.T)), hermitian=True)
    value = float(centre @ precision @ centre)
    null = (errors @ precision * errors).sum(axis=1).reshape(draws.shape[:2])
    return value, float(_share(null, value, df, len(centre)))


def _share(null: np.ndarray, value: Any, df: Any, size: int = 1) -> np.ndarray:
    """Return the share of chi-squares of `size` effects that reach a `value`, which counts as one
    more so that no share is zero. A design's few `df` widen them to Hotelling's distribution."""
    # A draw whose effects the shift has set to 0 ties with the value, but for rounding. It does so
    # however large the errors are, so it is not widened.
    beyond = null >= value * (1 - _ROUNDING)
    if is_few(df):
        is_tie, df = beyond & (null <= value * (1 + _ROUNDING)), np.minimum(df, 1e15)
        null *= df / np.random.default_rng(0).chisquare(df - size + 1, null.shape)
        beyond = is_tie | (null >= value)
    return (1 + beyond.sum(axis=(0, 1))) / (1 + null.shape[0] * null.shape[1])
