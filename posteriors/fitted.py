"""A result, opened for work on its model and its draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..zoo.data.responses import Responses
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import Result
from ..zoo.runtime.errors import InputError, warn
from .families import code_for
from .format import APPROXIMATION, checked_groups, model_of
from .intervals import checked_scale, spread_evenly
from .low_rank import WITHIN

VAGUE = 0.5  # a slope's standard error as a share of it

_OF_A_BANK = ("scores", "sum-score table", "curves", "short forms")
_OF_CURVES = ("sum-score table", "curves", "short forms", "reliability", "bank")


def stacked(first: Variables, draws: Variables | None = None) -> Variables:
    """Return one set of values as a draw, followed by any `draws`."""
    if draws is None:
        return {name: values[None] for name, values in first.items()}
    return {name: np.concatenate([first[name][None], values]) for name, values in draws.items()}


@dataclass
class Fitted:
    model: Any  # of the family that `of` was asked for
    groups: dict[str, xr.Dataset]

    @classmethod
    def of(cls, result: Result, product: str | None = None, *families: str) -> "Fitted":
        """Open a result to make a `product`, which only some `families` of models may give.

        With a product, warn if it would rest on a doubtful fit.
        """
        if hasattr(type(result), "_as_fit"):
            if product in _OF_A_BANK:
                return result._as_fit
            raise InputError("A bank has no data and no draws. Fit a model with it as `fixed`.")
        groups = result.groups if isinstance(result, Fitted) else checked_groups(result)
        model = result.model if isinstance(result, Fitted) else model_of(groups)
        if product in _OF_CURVES and (as_items := code_for(model, "as items")):
            model, groups = as_items(cls(model, groups))
        if families and model.family not in families:
            fit = f"A {type(model).__name__} fit" if model.stored else "A model of your own"
            raise InputError(f"{fit} gives no {product}{model.instead}.")
        if product and not groups["posterior"].attrs["converged"]:
            warn(f"The fit did not converge, so its {product} may mislead.")
        return cls(model, groups)

    @property
    def kind(self) -> str:
        return self.groups["posterior"].attrs["kind"]

    @property
    def method(self) -> str:
        return self.groups["posterior"].attrs["method"]

    @property
    def is_bank(self) -> bool:
        """Whether it has only the items' values: no persons, and no uncertainty."""
        return self.method == "bank"

    @property
    def estimate(self) -> xr.Dataset:
        """That group, which for a sampler is empty."""
        return self.groups.get("estimate", xr.Dataset())

    @property
    def is_low_rank(self) -> bool:
        """Whether it is a large fit, whose covariance is a `LowRank`."""
        return WITHIN in self.estimate

    @classmethod
    def with_abilities(
        cls, result: Result, product: str, variance: str | None, *more: str
    ) -> "Fitted":
        """Open a fit of `Rasch`, which alone takes `variance`, of items, or of `more` families."""
        fitted = cls.of(result, product, "rasch", "items", *more)
        if variance is not None and fitted.model.family != "rasch":
            raise InputError("`variance` is for a Rasch fit by `cml` or `jml`.")
        return fitted

    def chains(self) -> Variables:
        """Return the variables, with the leading dimensions chain and draw."""
        return self.model.variables_in(self.groups["posterior"])

    def draws(self, most: int | None = None) -> Variables:
        """Return draws along one leading dimension, evenly thinned to at most `most`."""
        posterior = self.groups["posterior"]
        count = posterior.sizes["chain"] * (each := posterior.sizes["draw"])
        chain, draw = np.divmod(spread_evenly(count, most or count), each)
        needed, draw = np.unique(draw, return_inverse=True)  # as a large fit makes them on demand
        chains = self.model.variables_in(posterior.isel(draw=needed))
        return self.model.parted({name: values[chain, draw] for name, values in chains.items()})

    def centre(self) -> Variables:
        """Return the estimate, or typical values of the draws."""
        if self.kind == APPROXIMATION:
            return self.model.variables_in(self.groups["estimate"])
        return self.model.centre(self.draws())

    def slope_errors(self) -> np.ndarray:
        """Return the error of each item's slopes over their size; NaN without a proper estimate."""
        if "slope_se" not in self.estimate or self.model.items.in_ability.any():
            return np.zeros(len(self.model.data.items))
        size, error = (
            np.linalg.norm(self.estimate[name], axis=1) for name in ("slope", "slope_se")
        )
        return error / np.maximum(size, 1)

    @cached_property
    def persons(self) -> Responses:
        """The fitted persons' responses, for every tool that measures persons.

        An item that was not reached is missing in the fit, and counts as wrong here.
        """
        return self.model.data.for_scores()

    def origin_and_unit(self, rotation: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return, by factor, the ability at a reporting scale's mean, and that of one of its SDs.

        They are the mean and SD of the whole weighted sample. Fixed items, a bank and a model of
        the user's own set the scale themselves, and give 0 and 1.
        """
        module = code_for(self.model, "scale")
        return module.origin_and_unit(self, rotation) if module else (np.zeros(1), np.ones(1))

    def line_to(self, scale: Any, rotation: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return each factor's intercept and slope from abilities to any reporting `scale`."""
        if scale is None:
            return np.zeros(1), np.ones(1)
        (mean, sd), (origin, unit) = checked_scale(scale), self.origin_and_unit(rotation)
        if np.isnan(origin).any():
            raise InputError(
                "The bank is on a scale of its own, whose mean and SD it does not state. Leave out "
                "`scale` for scores on that scale, or give the bank its `population`."
            )
        return mean - sd * origin / unit, sd / unit
