"""The lasso's path over a DIF model's effects, for the exact likelihood and for GVEM's bound.

A method offers the pattern of effects that each strength of the penalty leaves. Each new pattern is
refitted without the penalty, and an information criterion chooses among the refits.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...posteriors.covariance import Covariance
from ...posteriors.format import Outcome
from ...posteriors.information_criteria import costs, with_criteria
from ...zoo.models.dif import DIF
from .condition import too_dense

STEPS = 40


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
    cost, lowest = costs(model.data)[criterion], np.inf
    rows, refits, known = list[tuple[float, int, float]](), [], dict[bytes, Any]()
    for strength, pattern, refit in candidates:
        if cost * pattern.sum() - 2 * ceiling > lowest:
            break
        if rows and any(map(model.is_unplaced, pattern)):
            continue
        if (key := pattern.tobytes()) not in known:
            known[key] = refit()
        reached = getattr(known[key], height)
        lowest = min(lowest, cost * pattern.sum() - 2 * reached)
        rows.append((strength, pattern.sum(), reached))
        refits.append(known[key])
    table = pd.DataFrame(rows, columns=["strength", "n_effects", height])
    others = model.restricted(model.effects.free & False).layout.size
    table["n_parameters"] = others + table["n_effects"]
    table = with_criteria(table, height, model.data).rename_axis("step")
    return Path(table, refits, int(table[criterion].argmin()))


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
