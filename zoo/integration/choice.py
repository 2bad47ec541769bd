"""The choice between the ways to integrate. Each is imported only when it is used."""

import numpy as np

from ..data.responses import Cells
from .integrand import Integrand
from .likelihood import Likelihood


def likelihood_by_person(model: Integrand, persons: np.ndarray | None = None) -> Likelihood:
    """Return the likelihood of some persons, or all, where their populations or weights differ."""
    if model.n_factors == 1:
        from .persons.tabled import TabledByPerson

        return TabledByPerson(model, persons)
    from .persons.adaptive import AdaptiveByPerson

    return AdaptiveByPerson(model, persons)


def likelihood_of(model: Integrand, cells: Cells | None = None, grid: bool = True) -> Likelihood:
    """Return the likelihood of `cells`, or of the model's own. `grid` allows one grid for all."""
    if model.n_factors == 1:
        from .tabled import TabledLikelihood

        return TabledLikelihood(model, cells)
    factors = model.factors
    if grid and factors.correlated and model.n_factors <= 3 and factors.free.sum(axis=1).max() == 1:
        from .abilities.grid import GridOrAdaptive

        return GridOrAdaptive(model, cells)
    from .abilities.likelihood import AdaptiveLikelihood

    return AdaptiveLikelihood(model, cells)
