"""The lasso's path over a DIF model's effects, for the exact likelihood and for GVEM's bound."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ...posteriors.covariance import Covariance
from ...posteriors.format import Outcome
from ...posteriors.information_criteria import costs
from ...zoo.models.dif import DIF
from ..lasso_path import Path
from .condition import too_dense

# A strength of the penalty (the paper's lambda), the kinds x items x groups pattern of effects that
# it leaves, and a function that fits this pattern without the penalty.
Candidate = tuple[float, np.ndarray, Callable[[], Any]]


def follow(
    model: DIF, candidates: Iterable[Candidate], criterion: str, height: str, ceiling: float
) -> tuple[Any, xr.Dataset]:
    """Go from no DIF to weak penalties, until the criterion could not improve.

    `height` names a refit's attribute, ``loglik`` or ``bound``, which cannot pass the `ceiling`.
    Return the best refit, and the path with the best ``strength`` as an attribute.
    """
    cost, lowest, path = costs(model.data)[criterion], np.inf, Path(height)
    for strength, pattern, refit in candidates:
        if cost * pattern.sum() - 2 * ceiling > lowest:
            break
        if not (path.refits and any(model.effects.unplaced(free).any() for free in pattern)):
            lowest = min(lowest, cost * pattern.sum() - 2 * path.add(strength, pattern, refit))
    table = path.table(model.data, "n_effects", model.restricted(False).layout.size)
    best, steps = table[criterion].argmin(), table.rename_axis("step").add_prefix("path_")
    return path.refits[best], xr.Dataset(steps, attrs={"strength": float(table["strength"][best])})


def as_declared(
    model: DIF, sparse: DIF, outcome: Outcome, path: xr.Dataset, caveat: str = ""
) -> Outcome:
    """Turn the outcome of the `sparse` model that the path chose into one of the declared model."""
    estimate = outcome.estimate
    assert estimate
    assert estimate.covariance
    vector, covariance = sparse.unconstrain(estimate.variables), estimate.covariance
    root = model.unconstrain(sparse.constrain(vector + 1e-20j * covariance.directions())).imag.T
    unknown = np.isin(model.layout.item, sparse.layout.item[covariance.unknown])
    remarks = [f"The intervals take the lasso's choice as given. {caveat}".strip()]
    if not model.effects.anchored:
        remarks = too_dense(model, estimate.variables, sparse.effects.free) + remarks
    # The declared model's elements are the sparse one's, in other places.
    noise = model.unconstrain(sparse.constrain(vector + 1e-20j / covariance.df)).imag * 1e20
    df = np.divide(1, abs(noise), out=np.full(len(noise), np.inf), where=noise != 0)
    covariance, attrs = Covariance(root * 1e20, unknown, df=df), estimate.attrs | path.attrs
    estimate = estimate._replace(covariance=covariance, attrs=attrs, more=path)
    return outcome._replace(estimate=estimate, problems=[*outcome.problems, *remarks])
