"""The ability that a reporting scale starts from, and its unit, under an item model."""

from typing import Any

import numpy as np

from ...zoo.items.bank_reader import read_items
from ...zoo.runtime.cores import checked_cores
from ..families import Scoring
from ..fitted import Fitted
from .populations import whole_sample
from .scores import scores


def origin_and_unit(fitted: Fitted, rotation: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and SD of ability in the whole weighted sample, by factor.

    Fixed items bring those of the sample that their bank came from, or else 0 and 1. On a scale
    far from that, the origin is then unknown, and NaN.
    """
    model = fitted.model
    if model.fixed:
        return _of_the_bank(model)
    if fitted.persons is model.data:
        (mean,), (sd,) = whole_sample(model, {n: own[None] for n, own in fitted.centre().items()})
        return mean, sd
    # The fitted population ignores the items that were not reached, so use the persons' posteriors.
    table = scores(fitted, fitted.persons, Scoring(True, 0.5, rotation, 1, checked_cores(None)))
    estimate, se = (table[n].to_numpy().reshape(-1, model.n_factors) for n in ("estimate", "se"))
    share = model.data.survey.weight / model.data.survey.weight.sum()
    mean = share @ estimate
    return mean, np.sqrt(share @ ((estimate - mean) ** 2 + se**2))


def _of_the_bank(model: Any) -> tuple[np.ndarray, np.ndarray]:
    bank = read_items(model.declaration["fixed"])
    order = (
        [bank.factors.index(name) for name in model.factors.names] if model.n_factors > 1 else [0]
    )
    ones, stated = np.ones(model.n_factors), bank.extras.numbers
    origin = ones * (np.nan if bank.is_far else 0)
    return stated.get("origin", origin)[order], stated.get("unit", ones)[order]
