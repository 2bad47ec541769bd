"""The choice between the ways to integrate. Each is imported only when it is used."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..data.responses import Cells
    from ..models.model import Model
    from .likelihood import Likelihood


def likelihood_of(model: Model, cells: Cells | None = None, grid: bool = True) -> Likelihood:
    if model.offset.ndim:
        from ..models.dif.likelihood import GroupedLikelihood

        return GroupedLikelihood(model, cells, grid)
    if model.n_factors == 1:
        from .marginal.tabled import TabledLikelihood

        return TabledLikelihood(model, cells)
    factors = model.factors
    if grid and factors.correlated and model.n_factors <= 3 and factors.free.sum(axis=1).max() == 1:
        from .abilities.grid import GridOrAdaptive

        return GridOrAdaptive(model, cells)
    from .abilities.likelihood import AdaptiveLikelihood

    return AdaptiveLikelihood(model, cells)
