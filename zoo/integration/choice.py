"""The choice between the ways to integrate. Each is imported only when it is used."""

import numpy as np

from .integrand import Integrand
from .likelihood import Likelihood


def likelihood_of(
    model: Integrand, persons: np.ndarray | None = None, grid: bool = True
) -> Likelihood:
    """Return the likelihood of some persons, or of all. `grid` allows one grid for everyone."""
    if model.outgrows_grids:
        from .large.likelihood import LargeLikelihood

        return LargeLikelihood(model, persons)
    if model.n_factors == 1:
        from .tabled import TabledLikelihood

        return TabledLikelihood(model, persons)
    factors = model.factors
    if grid and factors.correlated and model.n_factors <= 3 and factors.free.sum(axis=1).max() == 1:
        from .abilities.grid import GridOrAdaptive

        return GridOrAdaptive(model, persons)
    from .abilities.likelihood import AdaptiveLikelihood

    return AdaptiveLikelihood(model, persons)
