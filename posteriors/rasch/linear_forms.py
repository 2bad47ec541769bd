"""Inference for any weighted sum of abilities and difficulties."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...zoo.integration.joint import sums_by
from ...zoo.runtime.errors import InputError, listing
from ..fitted import Fitted
from ..intervals import percentiles, wald
from ..labels import spread_weights
from .estimates import RaschEstimates
from .scores import as_scored


def sums(
    opened: Fitted, tables: dict[str, pd.DataFrame], prob: float, variance: str | None
) -> pd.DataFrame:
    """Return a row for each form. `tables` has each kind's forms x labels weights."""
    fitted, names = RaschEstimates(opened, variance), next(iter(tables.values())).index
    data, flagged = fitted.model.data, fitted.flag[: fitted.model.n_persons] > 0
    weights: Any = sum(spread_weights(data, *pair, flagged) for pair in tables.items())
    for row in range(len(names)):
        _check(fitted, weights[[row]].toarray()[0])
    shift = np.zeros(len(names))  # from the fit's abilities to the scores
    if opened.persons is not data:
        scored = as_scored(fitted, opened.persons, prob)["estimate"].to_numpy()
        shift = weights @ scored - weights @ fitted.table(prob)["estimate"].to_numpy()
    if not fitted.is_normal:
        draws = fitted.draws.reshape(-1, weights.shape[1]) @ weights.T + shift
        return pd.DataFrame(percentiles(draws, prob), names).assign(p_positive=(draws > 0).mean(0))
    estimate, se = weights @ fitted.values + shift, np.sqrt(fitted.covariance.of_sums(weights))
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
