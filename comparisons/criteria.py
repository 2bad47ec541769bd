"""Each person's or cell's expected log predictive density, by PSIS-LOO or WAIC."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from ..posteriors.diagnostics import relative_efficiency
from ..zoo.runtime.compat import pareto_tail
from ..zoo.runtime.cores import chunks, in_threads
from ..zoo.runtime.progress import counted

_CHUNK_VALUES, _VALUES_A_TASK = 2**24, 2**18
_FEWEST_IN_A_TAIL = 5
_SAFE_FACTORS = 6  # of 1 - b x, whose product can neither overflow nor underflow
_PRIOR_DRAWS, _PRIOR_SHAPE = 10, 0.5  # which steady the estimate of a Pareto shape


class Pointwise(NamedTuple):
    """Per person."""

    elpd: np.ndarray
    penalty: np.ndarray  # the effective number of parameters
    pareto_k: np.ndarray  # NaN for WAIC
    impossible: np.ndarray  # whether some draw gave the person's responses no probability
    mean_loglik: np.ndarray  # over the draws
    decisive: np.ndarray | None = None  # without draws: whether one person settles a parameter


def pointwise(groups: dict[str, xr.Dataset], ic: str, progress: bool = False) -> Pointwise:
    """Work through the persons in chunks, as the log-likelihood may be too large to hold."""
    response = groups["log_likelihood"]["response"].transpose("chain", "draw", ...)
    efficiency = relative_efficiency(groups["posterior"]) if ic == "loo" else 1.0
    n_draws, parts = response.shape[0] * response.shape[1], []
    spans = chunks(response.shape[2], _CHUNK_VALUES // n_draws)
    for span in counted(spans, ic.upper(), len(spans), progress):
        parts.append(_of_chunk(response[:, :, span].values.reshape(n_draws, -1).T, ic, efficiency))
    return Pointwise(*map(np.concatenate, zip(*parts, strict=True)))


def _of_chunk(loglik: np.ndarray, ic: str, efficiency: float) -> tuple[np.ndarray, ...]:
    """`loglik` is persons x draws. Persons who gave the same responses are computed once."""
    impossible = np.isneginf(mean := loglik.mean(axis=1))
    marks = np.where(impossible, np.arange(len(mean)), mean + 1j * loglik[:, 0].clip(-1e300))
    _, distinct, of_person = np.unique(marks, return_index=True, return_inverse=True)

    def criterion(span: slice) -> np.ndarray:
        ordered = np.sort(np.ascontiguousarray(loglik[distinct[span]]), axis=1)
        # Tied intercepts give a response no probability. Importance sampling cannot use such draws.
        unusable, found = np.isneginf(ordered).sum(axis=1), np.empty((3, len(ordered)))
        for count in np.unique(unusable):
            usable = ordered[unusable == count, count:]
            fitted = usable[:, -1] + np.log(np.exp(usable - usable[:, -1:]).mean(axis=1))
            if ic == "loo":
                elpd, pareto_k = smoothed_loo(usable, pareto_tail(usable.shape[1], efficiency))
            else:  # Watanabe (2010); the variance's divisor is the number of draws, as in ArviZ
                elpd, pareto_k = fitted - usable.var(axis=1), np.nan * fitted
            found[:, unusable == count] = elpd, fitted - elpd, pareto_k
        return found

    parts = in_threads(criterion, chunks(len(distinct), _VALUES_A_TASK // loglik.shape[1]))
    return *np.hstack(list(parts))[:, of_person], impossible, mean


@np.errstate(all="ignore")
def smoothed_loo(ordered: np.ndarray, tail: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the elpd and the Pareto k by smoothed importance sampling (Vehtari et al., 2024).

    Each person's row of log-likelihoods rises, so its first `tail` values have the largest weights.
    """
    weight, shape = np.exp(ordered[:, :1] - ordered), np.full(len(ordered), np.inf)
    largest = smooth = weight[:, :tail]
    if tail >= _FEWEST_IN_A_TAIL:
        shape, scale = _pareto((largest - weight[:, [tail]]).T[::-1])
        quantiles = np.expm1(-np.outer(shape, np.log((np.arange(tail) + 0.5) / tail)))
        smooth = np.minimum(weight[:, [tail]] + (scale / shape)[:, None] * quantiles, 1)
        smooth = np.where((np.isfinite(shape) & (scale > 0))[:, None], smooth, largest)
    ratios = np.where(smooth == largest, 1, smooth / largest).sum(axis=1) + ordered.shape[1] - tail
    return ordered[:, 0] + np.log(ratios / (smooth.sum(1) + weight[:, tail:].sum(1))), shape


def _pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Pareto shapes and scales of rising columns (Zhang and Stephens, 2009)."""
    size, quartile = len(excess), excess[int(len(excess) / 4 + 0.5) - 1]
    factors = np.pad(excess, ((0, -size % _SAFE_FACTORS), (0, 0)))
    factors = np.ascontiguousarray(factors).reshape(_SAFE_FACTORS, -1, len(quartile))

    def shape_at(b: np.ndarray) -> np.ndarray:
        return np.log((1 - b * factors).prod(axis=0)).sum(axis=0) / size

    points = np.arange(30 + int(np.sqrt(size)))[:, None] + 0.5
    b = 1 / excess[-1] + (1 - np.sqrt(len(points) / points)) / (3 * quartile)
    shapes = np.array(list(map(shape_at, b)))
    b = (softmax(size * (np.log(-b / shapes) - shapes - 1), axis=0) * b).sum(axis=0)
    steadied = (size * (shape := shape_at(b)) + _PRIOR_DRAWS * _PRIOR_SHAPE) / (size + _PRIOR_DRAWS)
    return np.where(quartile > 0, steadied, np.inf), -shape / b
