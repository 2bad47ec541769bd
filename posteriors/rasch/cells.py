"""The probabilities of a Rasch fit's cells, observed or not."""

from typing import Any

import numpy as np
from scipy.special import expit

from ...zoo.models.rasch.links import NOTES
from ...zoo.runtime.cores import chunks, one_thread
from ..fitted import Fitted
from ..intervals import COLUMNS, percentiles, wald
from .estimates import RaschEstimates

_CHUNK_VALUES = 2**22


def predictions(
    opened: Fitted, person: np.ndarray, item: np.ndarray, prob: float, variance: str | None
) -> dict[str, Any]:
    """Return the columns for the cells of some persons and items, which are given by position."""
    fitted = RaschEstimates(opened, variance)
    component, item, flag = fitted.model.links.component, item + fitted.model.n_persons, fitted.flag
    if fitted.is_normal:
        with one_thread(), np.errstate(invalid="ignore"):  # both estimates may be infinite
            covariance, logit = fitted.covariance, fitted.values[person] - fitted.values[item]
            variances = covariance.of_cells(person, item)
            variances[covariance.unknown[person] | covariance.unknown[item]] = np.nan
            found = wald(logit, np.sqrt(variances), prob)
    else:
        draws, found = fitted.draws, {name: np.empty(len(person)) for name in COLUMNS}
        for at in chunks(len(person), _CHUNK_VALUES // draws[..., 0].size):
            logit = draws[..., person[at]] - draws[..., item[at]]
            for name, values in percentiles(logit, prob, axis=(0, 1)).items():
                found[name][at] = values
    note = np.where(flag[person], ("person " + NOTES)[flag[person]], ("item " + NOTES)[flag[item]])
    note[(flag[person] == 0) & (flag[item] == 0)] = ""
    apart = (component[person] != component[item]) & (np.minimum(*component[[person, item]]) >= 0)
    note[apart] = "not linked"
    logit, se, lower, upper = (np.where(apart, np.nan, found[name]) for name in COLUMNS)
    table = {"probability": expit(logit), "lower": expit(lower), "upper": expit(upper)}
    return table | {"logit": logit, "se": se, "note": note}
