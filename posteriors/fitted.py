"""A result, opened for work on its model and its draws."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, warn
from .format import APPROXIMATION, checked_groups, model_of


class Fitted(NamedTuple):
    model: Any  # of the family that `of` was asked for
    groups: dict[str, xr.Dataset]

    @classmethod
    def of(cls, result: Result, product: str | None = None, *families: str) -> "Fitted":
        """Open a result to make a `product`, which only some `families` of models may give.

        With a product, warn if it would rest on a doubtful fit.
        """
        groups = checked_groups(result)
        model = model_of(groups)
        if families and model.family not in families:
            raise InputError(f"A {type(model).__name__} fit gives no {product}{model.instead}.")
        if product and not groups["posterior"].attrs["converged"]:
            warn(f"The fit did not converge, so its {product} may mislead.")
        return cls(model, groups)

    @property
    def kind(self) -> str:
        return self.groups["posterior"].attrs["kind"]

    @property
    def method(self) -> str:
        return self.groups["posterior"].attrs["method"]

    def chains(self) -> Variables:
        """Return the variables, with the leading dimensions chain and draw."""
        return self.model.variables_in(self.groups["posterior"])

    def draws(self, most: int | None = None) -> Variables:
        """Return draws along one leading dimension, evenly thinned to at most `most`."""
        flat = {
            name: values.reshape(-1, *values.shape[2:]) for name, values in self.chains().items()
        }
        count = len(next(iter(flat.values())))
        kept = np.arange(min(most or count, count)) * count // min(most or count, count)
        return {name: values[kept] for name, values in flat.items()}

    def centre(self) -> Variables:
        """Return the estimate, or typical values of the draws."""
        if self.kind == APPROXIMATION:
            return self.model.variables_in(self.groups["estimate"])
        return self.model.centre(self.draws())
