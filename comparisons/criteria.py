"""Each person's or cell's expected log predictive density, by PSIS-LOO or WAIC."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..posteriors.diagnostics import relative_efficiency
from ..zoo.runtime.compat import make_result, pointwise_loo

_CHUNK_VALUES = 2**24


class Pointwise(NamedTuple):
    """Per person."""

    elpd: np.ndarray
    penalty: np.ndarray  # the effective number of parameters
    pareto_k: np.ndarray  # NaN for WAIC
    impossible: np.ndarray  # whether some draw gave the person's responses no probability
    mean_loglik: np.ndarray  # over the draws
    decisive: np.ndarray | None = None  # without draws: whether one person settles a parameter


def pointwise(groups: dict[str, xr.Dataset], ic: str) -> Pointwise:
    """Work through the persons in chunks, as the log-likelihood may be too large to hold."""
    response = groups["log_likelihood"]["response"].transpose("chain", "draw", ...)
    efficiency = relative_efficiency(groups["posterior"]) if ic == "loo" else 1.0
    size = max(1, _CHUNK_VALUES // (response.sizes["chain"] * response.sizes["draw"]))
    chunks = []
    for first in range(0, response.shape[2], size):
        values = response[:, :, first : first + size].values
        chunks.append(_of_chunk(values.reshape(-1, values.shape[-1]).T, ic, efficiency))
    return Pointwise(*map(np.concatenate, zip(*chunks, strict=True)))


def _of_chunk(loglik: np.ndarray, ic: str, efficiency: float) -> tuple[np.ndarray, ...]:
    """`loglik` is persons x draws. Persons who gave the same responses are computed once."""
    seen: dict[bytes, int] = {}
    twin = [seen.setdefault(row.tobytes(), number) for number, row in enumerate(loglik)]
    distinct, of_person = np.unique(twin, return_inverse=True)
    loglik = loglik[distinct]

    impossible = np.isneginf(loglik).any(axis=1)
    found = np.full((3, len(loglik)), np.nan)
    if not impossible.all():
        found[:, ~impossible] = _criterion(loglik[~impossible], ic, efficiency)
    # Tied intercepts give a response no probability. Importance sampling cannot use such draws.
    for row in np.flatnonzero(impossible):
        possible = loglik[row, np.isfinite(loglik[row])]
        found[:, row] = _criterion(possible[None], ic, efficiency)[:, 0]
    elpd, penalty, pareto_k = found[:, of_person]
    return elpd, penalty, pareto_k, impossible[of_person], loglik.mean(axis=1)[of_person]


def _criterion(loglik: np.ndarray, ic: str, efficiency: float) -> np.ndarray:
    top = loglik.max(axis=1)
    fitted = top + np.log(np.exp(loglik - top[:, None]).mean(axis=1))
    if ic == "waic":
        # Watanabe (2010); the variance's divisor is the number of draws, as in ArviZ.
        elpd, pareto_k = fitted - loglik.var(axis=1), np.full(len(loglik), np.nan)
    else:
        group = xr.Dataset({"response": (("chain", "draw", "person"), loglik.T[None])})
        elpd, pareto_k = pointwise_loo(make_result({"log_likelihood": group}), efficiency)
    return np.stack([elpd, fitted - elpd, pareto_k])
