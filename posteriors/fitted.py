"""A result, opened for work on its model and its draws."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ..zoo.models.base import BaseModel
from ..zoo.models.model import Model, Variables
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, warn
from .format import APPROXIMATION, checked_groups, model_of


def opened(result: Result, product: str | None) -> tuple[BaseModel, dict[str, xr.Dataset]]:
    """With `product`, warn that it rests on a doubtful fit if it does."""
    groups = checked_groups(result)
    if product and not groups["posterior"].attrs["converged"]:
        warn(f"The fit did not converge, so its {product} may mislead.")
    return model_of(groups), groups


def thinned(chains: Variables, most: int | None) -> Variables:
    """Draws along one leading dimension, evenly thinned to at most `most`."""
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in chains.items()}
    count = len(next(iter(flat.values())))
    kept = np.arange(min(most or count, count)) * count // min(most or count, count)
    return {name: values[kept] for name, values in flat.items()}


class Fitted(NamedTuple):
    model: Model
    groups: dict[str, xr.Dataset]

    @classmethod
    def of(cls, result: Result, product: str | None = None) -> "Fitted":
        model, groups = opened(result, product)
        if not isinstance(model, Model):
            other = "; Logistic(data, parameters=1) does" * (model.name == "rasch")
            raise InputError(f"A {type(model).__name__} fit gives no {product}{other}.")
        return cls(model, groups)

    @property
    def kind(self) -> str:
        return self.groups["posterior"].attrs["kind"]

    @property
    def method(self) -> str:
        return self.groups["posterior"].attrs["method"]

    def chains(self) -> Variables:
        """Chain x draw x ..."""
        return self.model.variables_in(self.groups["posterior"])

    def draws(self, most: int | None = None) -> Variables:
        return thinned(self.chains(), most)

    def centre(self) -> Variables:
        """The estimate, or the draws' medians; the correlations' mean stays positive definite."""
        if self.kind == APPROXIMATION:
            return self.model.variables_in(self.groups["estimate"])
        return {
            name: (np.mean if name == "factor_correlation" else np.median)(values, axis=0)
            for name, values in self.draws().items()
        }
