"""The lasso's path over a DIF model's effects, for the exact likelihood and for GVEM's bound."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...posteriors.covariance import Covariance
from ...posteriors.format import Outcome
from ...posteriors.information_criteria import costs
from ...zoo.models.dif import DIF
from .. import lasso_path
from .condition import too_dense


class Candidate(NamedTuple):
    strength: float  # the paper's lambda
    pattern: np.ndarray  # kinds of effect x items x groups
    refit: Callable[[], Any]  # fits the pattern without the penalty


class Path(NamedTuple):
    table: pd.DataFrame
    refits: list[Any]  # by step
    best: int


def follow(
    model: DIF, candidates: Iterable[Candidate], criterion: str, height: str, ceiling: float
) -> Path:
    """Go from no DIF to weak penalties, until the criterion could not improve.

    `height` names a refit's attribute, ``loglik`` or ``bound``, which cannot pass the `ceiling`.
    """
    cost, lowest, path = costs(model.data)[criterion], np.inf, lasso_path.Path(height)
    for strength, pattern, refit in candidates:
        if cost * pattern.sum() - 2 * ceiling > lowest:
            break
        if not (path.refits and any(map(model.is_unplaced, pattern))):
            lowest = min(lowest, cost * pattern.sum() - 2 * path.add(strength, pattern, refit))
    others = model.restricted(model.effects.free & False).layout.size
    table = path.table(model.data, "n_effects", others).rename_axis("step")
    return Path(table, path.refits, int(table[criterion].argmin()))


def as_declared(model: DIF, sparse: DIF, outcome: Outcome, path: Path, caveat: str = "") -> Outcome:
    """Turn the outcome of the `sparse` model that the path chose into one of the declared model."""
    estimate = outcome.estimate
    assert estimate
    assert estimate.covariance
    vector, covariance = sparse.unconstrain(estimate.variables), estimate.covariance
    root = model.unconstrain(sparse.constrain(vector + 1e-20j * covariance.directions())).imag.T
    unknown = np.isin(model.layout.item, sparse.layout.item[covariance.unknown])
    remarks = [] if model.anchored else too_dense(model, estimate.variables, sparse.effects.free)
    remarks.append(f"The intervals take the lasso's choice as given. {caveat}".strip())
    estimate = estimate._replace(
        covariance=Covariance(root * 1e20, unknown),
        attrs=estimate.attrs | {"strength": float(path.table["strength"].iloc[path.best])},
        more=xr.Dataset(path.table.add_prefix("path_")),
    )
    return outcome._replace(estimate=estimate, problems=[*outcome.problems, *remarks])
