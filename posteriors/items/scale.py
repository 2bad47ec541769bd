"""The ability that a reporting scale starts from, and its unit, under an item model."""

import numpy as np

from ...zoo.runtime.cores import checked_cores
from ..families import Scoring
from ..fitted import Fitted
from .populations import whole_sample
from .scores import scores


def origin_and_unit(fitted: Fitted, rotation: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and SD of ability in the whole weighted sample, by factor."""
    model = fitted.model
    if model.fixed or fitted.persons is model.data:
        (mean,), (sd,) = whole_sample(model, {n: own[None] for n, own in fitted.centre().items()})
        return mean, sd
    # The fitted population ignores the items that were not reached, so use the persons' posteriors.
    table = scores(fitted, fitted.persons, Scoring(True, 0.5, rotation, 1, checked_cores(None)))
    estimate, se = (table[n].to_numpy().reshape(-1, model.n_factors) for n in ("estimate", "se"))
    share = model.data._survey.weight / model.data._survey.weight.sum()
    mean = share @ estimate
    return mean, np.sqrt(share @ ((estimate - mean) ** 2 + se**2))
