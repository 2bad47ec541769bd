"""The exploratory model that both searches for structure begin with."""

from typing import Any

from ...zoo.data.responses import Responses
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.presets import Logistic
from ...zoo.runtime.errors import InputError, one_of, whole_number


def exploratory(data: Responses, size: int, parameters: int, types: Any, priors: Any) -> ItemModel:
    """Return the logistic model of binary items, or else one of ordered categories."""
    whole_number("parameters", parameters, 2, 4)
    if types is not None:
        one_of("types", types, ("graded", "gpcm"))
        if parameters > 2:
            raise InputError(
                f"Items of the type {types!r} have no asymptotes, so leave out `parameters`."
            )
    if parameters > 2 or (types is None and data.counts.shape[1] <= 2):
        return Logistic(data, size, parameters, priors=priors, population="1")
    return ItemModel(data, types, size, priors=priors, population="1")
