"""The lasso's path over a DIF model's effects, for the exact likelihood and for GVEM's bound."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ...posteriors.covariance import Covariance
from ...posteriors.delta import errors_and_df
from ...posteriors.format import Estimate, Outcome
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
    remarks = [f"The intervals take the lasso's choice as given. {caveat}".strip()]
    if not model.effects.anchored:
        remarks = too_dense(model, estimate.variables, sparse.effects.free) + remarks
    covariance, attrs = carried(model, sparse, estimate), estimate.attrs | path.attrs
    estimate = estimate._replace(covariance=covariance, attrs=attrs, more=path)
    return outcome._replace(estimate=estimate, problems=[*outcome.problems, *remarks])


def carried(model: DIF, other: DIF, estimate: Estimate) -> Covariance:
    """Return the covariance of the model's free vector, from a fit of a restricted `other`."""
    vector, known = other.unconstrain(estimate.variables), estimate.covariance
    assert known
    root = model.unconstrain(other.constrain(vector + 1e-20j * known.directions())).imag.T * 1e20
    df = errors_and_df(lambda v: {"free": model.unconstrain(other.constrain(v))}, vector, known)[1]
    unknown = np.isin(model.layout.item, other.layout.item[known.unknown])
    return Covariance(root, unknown, df=df.get("free", np.inf))
