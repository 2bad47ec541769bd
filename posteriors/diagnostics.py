"""ArviZ's convergence diagnostics on plain arrays."""

import numpy as np
import xarray as xr

from ..zoo.runtime.compat import arviz_defaults

_FEWEST_DRAWS = 8
_ROUNDING = 1e-12


def diagnose(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Bulk and tail effective draws and R-hat for a chain x draw x parameter array."""
    if draws.shape[1] < _FEWEST_DRAWS or not draws.size:
        return dict.fromkeys(["ess_bulk", "ess_tail", "r_hat"], np.full(draws.shape[2], np.nan))
    half = draws.shape[1] // 2  # ArviZ gives no R-hat for one chain, so compare its halves
    chains = draws if len(draws) > 1 else draws[0, : 2 * half].reshape(2, half, -1)
    with arviz_defaults() as az, np.errstate(divide="ignore", invalid="ignore"):
        return {
            "ess_bulk": az.ess(_dataset(draws), method="bulk")["x"].values,
            "ess_tail": az.ess(_dataset(draws), method="tail", prob=(0.05, 0.95))["x"].values,
            "r_hat": az.rhat(_dataset(chains))["x"].values,
        }


def relative_efficiency(posterior: xr.Dataset) -> float:
    """The mean share of effective draws, which PSIS uses as `az.loo` does."""
    if posterior.sizes["chain"] == 1:
        return 1.0
    variables = [variable.values for variable in posterior.data_vars.values()]
    if any(np.isnan(values[0, 0]).any() for values in variables):
        return 1e-9  # `az.loo` gets NaN from the padding, and then smooths its longest tail
    draws = np.concatenate([v.reshape(*v.shape[:2], -1) for v in variables], axis=-1)
    with arviz_defaults() as az:
        effective = az.ess(_dataset(draws), method="mean")["x"].values
    return float(effective.mean()) / (draws.shape[0] * draws.shape[1])


def side_by_side(variables: list[np.ndarray]) -> np.ndarray:
    """Join variables as one chain x draw x parameter array, without padding and constants.

    If nothing moves, all are kept, so that such chains cannot pass for converged.
    """
    flat = np.concatenate([values.reshape(*values.shape[:2], -1) for values in variables], axis=-1)
    is_constant = np.isclose(flat, flat[0, 0], _ROUNDING, 0, equal_nan=True).all(axis=(0, 1))
    return flat if is_constant.all() else flat[..., ~is_constant]


def _dataset(draws: np.ndarray) -> xr.Dataset:
    return xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
