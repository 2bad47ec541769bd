"""Each person's or cell's expected log predictive density, by PSIS-LOO or WAIC."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..posteriors.diagnostics import relative_efficiency
from ..zoo.runtime.compat import pareto_tail
from ..zoo.runtime.progress import counted
from .smoothing import smoothed_loo

_CHUNK_VALUES = 2**24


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
    size = max(1, _CHUNK_VALUES // (response.sizes["chain"] * response.sizes["draw"]))
    chunks, firsts = [], range(0, response.shape[2], size)
    for first in counted(firsts, ic.upper(), len(firsts), progress):
        values = response[:, :, first : first + size].values
        chunks.append(_of_chunk(values.reshape(-1, values.shape[-1]).T, ic, efficiency))
    return Pointwise(*map(np.concatenate, zip(*chunks, strict=True)))


def _of_chunk(loglik: np.ndarray, ic: str, efficiency: float) -> tuple[np.ndarray, ...]:
    """`loglik` is persons x draws. Persons who gave the same responses are computed once."""
    mean = loglik.mean(axis=1)
    impossible = np.isneginf(mean)
    marks = np.where(impossible, np.arange(len(mean)), mean + 1j * loglik[:, 0].clip(-1e300))
    _, distinct, of_person = np.unique(marks, return_index=True, return_inverse=True)
    loglik, found = np.ascontiguousarray(loglik[distinct]), np.empty((3, len(distinct)))
    loglik.sort(axis=1)
    # Tied intercepts give a response no probability. Importance sampling cannot use such draws.
    for row in (some := np.flatnonzero(impossible[distinct])):
        found[:, row] = _criterion(loglik[row, np.isfinite(loglik[row])][None], ic, efficiency)[
            :, 0
        ]
    rest = ~impossible[distinct]
    found[:, rest] = _criterion(loglik[rest] if len(some) else loglik, ic, efficiency)
    return *found[:, of_person], impossible, mean


def _criterion(ordered: np.ndarray, ic: str, efficiency: float) -> np.ndarray:
    """Return (elpd, penalty, Pareto k) x persons, from rising rows of log-likelihoods."""
    tail = pareto_tail(ordered.shape[1], efficiency) if ic == "loo" else 0
    elpd, fitted, pareto_k = smoothed_loo(ordered, tail)
    if ic == "waic":
        # Watanabe (2010); the variance's divisor is the number of draws, as in ArviZ.
        elpd, pareto_k = fitted - ordered.var(axis=1), np.full(len(ordered), np.nan)
    return np.stack([elpd, fitted - elpd, pareto_k])
