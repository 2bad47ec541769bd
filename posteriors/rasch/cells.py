"""The probabilities of a Rasch fit's cells, observed or not."""

from typing import Any

import numpy as np
from scipy.special import expit

from ...zoo.models.rasch.covariance import Covariance
from ...zoo.runtime.cores import one_thread
from ..fitted import Fitted
from ..intervals import COLUMNS, percentiles, wald
from .estimates import RaschEstimates, notes

_CHUNK_VALUES = 2**22


def predictions(
    opened: Fitted, person: np.ndarray, item: np.ndarray, prob: float, variance: str | None
) -> dict[str, Any]:
    """Return the columns for the cells of some persons and items, which are given by position."""
    fitted = RaschEstimates(opened, variance)
    component, item, flag = fitted.model.links.component, item + fitted.model.n_persons, fitted.flag
    found = (_normal if fitted.normal else _posterior)(fitted, person, item, prob)
    note = np.where(flag[person], ("person " + notes(flag))[person], ("item " + notes(flag))[item])
    note[(flag[person] == 0) & (flag[item] == 0)] = ""
    apart = (component[person] != component[item]) & (np.minimum(*component[[person, item]]) >= 0)
    note[apart] = "not linked"
    logit, se, lower, upper = (np.where(apart, np.nan, found[name]) for name in COLUMNS)
    table = {"probability": expit(logit), "lower": expit(lower), "upper": expit(upper)}
    return table | {"logit": logit, "se": se, "note": note}


def _normal(fitted: RaschEstimates, person: np.ndarray, item: np.ndarray, prob: float) -> Any:
    assert fitted.normal
    information, values = fitted.normal.information(), fitted.normal.values
    if fitted.normal.variance == "full":
        with one_thread():
            variances = Covariance(information).of_cells(person, item)
    else:
        variances = 1 / information.total[person] + 1 / information.total[item]
    se = np.sqrt(np.where(fitted.known[person] & fitted.known[item], variances, np.nan))
    with np.errstate(invalid="ignore"):  # both may be infinite
        return wald(values[person] - values[item], se, prob)


def _posterior(fitted: RaschEstimates, person: np.ndarray, item: np.ndarray, prob: float) -> Any:
    draws = fitted.draws
    spans = np.array_split(np.arange(len(person)), 1 + len(person) * len(draws) // _CHUNK_VALUES)
    found = [percentiles(draws[:, person[at]] - draws[:, item[at]], prob) for at in spans]
    return {name: np.concatenate([chunk[name] for chunk in found]) for name in COLUMNS}
