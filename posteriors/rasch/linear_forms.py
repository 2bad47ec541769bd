"""Inference for any weighted sum of abilities and difficulties."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...zoo.integration.joint import sums_by
from ...zoo.runtime.errors import InputError, listing
from ..fitted import Fitted
from ..intervals import percentiles, wald
from ..labels import groups_of, spread_weights
from .conditional import CUBIC, offset, shared_bias
from .estimates import RaschEstimates
from .scores import as_scored


def sums(
    opened: Fitted, tables: dict[str, pd.DataFrame], prob: float, variance: str | None
) -> pd.DataFrame:
    """Return a row for each form. `tables` has each kind's forms x labels weights."""
    fitted, names = RaschEstimates(opened, variance), next(iter(tables.values())).index
    data, flagged = fitted.model.data, fitted.flag[: fitted.model.n_persons] > 0
    by_kind = {kind: spread_weights(data, kind, table, flagged) for kind, table in tables.items()}
    weights: Any = sum(by_kind.values())
    for row in range(len(names)):
        _check(fitted, weights[[row]].toarray()[0])
    shift = np.zeros(len(names))  # from the fit's abilities to the scores
    if opened.persons is not data:
        scored = as_scored(fitted, opened.persons, prob)["estimate"].to_numpy()
        shift = weights @ scored - weights @ fitted.table(prob)["estimate"].to_numpy()
    if not fitted.is_normal:
        draws = fitted.draws.reshape(-1, weights.shape[1]) @ weights.T + shift
        return pd.DataFrame(percentiles(draws, prob), names).assign(p_positive=(draws > 0).mean(0))
    estimate, variances = weights @ fitted.values + shift, fitted.covariance.of_sums(weights)
    if fitted.method == "cml" and "groups" in tables:  # each has its own share of perfect scores
        model, means = fitted.model, by_kind["groups"]
        sets = np.resize(groups_of(data)[0], means.shape[1])
        estimate += means @ (shared_bias(model, sets) - offset(model))
        variances += means**2 @ shared_bias(model, sets, CUBIC, 2) * (variances > 0)
    se = np.sqrt(variances)
    p_value = 2 * ndtr(-np.abs(estimate) / np.where(se > 0, se, np.nan))
    return pd.DataFrame(wald(estimate, se, prob), names).assign(p_value=p_value)


def _check(fitted: RaschEstimates, form: np.ndarray) -> None:
    model, component = fitted.model, fitted.model.links.component
    if (unknown := (form != 0) & (fitted.part < 0)).any():
        raise InputError(
            f"The sum has no interval, as the fit has none for {model.naming(unknown)}. Leave out "
            "what is flagged, or fit by `nuts`."
        )
    used = np.unique(component[form != 0])
    if not len(used):
        raise InputError("Every weight of the sum is zero.")
    if len(used) > 1 and np.abs(sums_by(component, form, used)).max() > 1e-9 * np.abs(form).sum():
        raise InputError(
            f"The sum compares the components {listing(used + 1)}, whose scales have no common "
            "zero. Its weights must add up to zero within each."
        )
