"""The choice between the two ways to integrate. Each is imported only when it is used."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..model import Model
    from ..responses import Cells
    from .likelihood import Likelihood


def likelihood_of(model: Model, cells: Cells | None = None) -> Likelihood:
    if model.n_factors == 1:
        from .tabled import TabledLikelihood

        return TabledLikelihood(model, cells)
    from ..abilities.likelihood import AdaptiveLikelihood

    return AdaptiveLikelihood(model, cells)
