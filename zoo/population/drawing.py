"""The abilities of simulated persons."""

from typing import Any

import numpy as np

from ..parameters.priors import Prior
from ..runtime.errors import InputError


def drawn_abilities(
    given: Any, correlation: Any, n_factors: int, persons: int, rng: np.random.Generator
) -> np.ndarray:
    """Return factors x persons abilities: the correlations' root times draws from `given`."""
    root = _root(correlation, n_factors)
    if given is None:
        return root @ rng.standard_normal((n_factors, persons))
    return root @ independent_abilities(given, (persons, n_factors), rng).T


def independent_abilities(
    given: Any, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Return persons x factors values of an array, a distribution or a function."""
    if hasattr(given, "rvs"):
        given = given.rvs(size=shape, random_state=rng)
    elif isinstance(given, str):
        given = _from_pymc(Prior.parse(given).dist(), shape, rng)
    elif hasattr(given, "owner"):
        given = _from_pymc(given, shape, rng)
    elif callable(given):
        given = given(rng, shape)
    try:
        values = np.asarray(given, dtype=float)
        values = values[:, None] if values.ndim == 1 else values
        if values.shape == shape and np.isfinite(values).all():
            return values
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"`ability` must give finite numbers for {shape[0]:,} persons x {shape[1]} factors."
    )


def _from_pymc(dist: Any, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size

    from ..runtime.compat import without_c

    with without_c():
        sized = change_dist_size(dist, shape[:1] if dist.owner.op.ndim_supp else shape)
        return pm.draw(sized, random_seed=int(rng.integers(2**62)))


def _root(correlation: Any, size: int) -> np.ndarray:
    try:
        matrix = np.eye(size) if correlation is None else np.asarray(correlation, dtype=float)
        if matrix.shape == (size, size) and np.allclose(
            [*np.diag(matrix) - 1, *(matrix - matrix.T).flat], 0
        ):
            return np.linalg.cholesky(matrix)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"`factor_correlation` must be a positive definite {size} x {size} correlation matrix."
    )
