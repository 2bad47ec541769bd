"""An item model whose fixed items are on a scale far from the usual one, such as 500/100.

Its *variables* are on the bank's scale. Its layout and free vector hold *standardised* values, for
the abilities ``(ability - origin) / unit``. So its starts, bounds, default priors and quadrature
are those of the usual scale, and its estimates are their linear image.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...parameters.blocks import Variables
from ...parameters.priors import HIERARCHICAL
from ...population.normal import SD, EveryMeanFree
from ...runtime.errors import InputError, listing
from ..base import is_rebuilding
from .estimation import Estimation
from .fixed import Fixed

if TYPE_CHECKING:
    import pymc as pm

_IN_UNITS = ("group_mean", "group_sd", "coefficient", SD)
_REMEDY = "First put the bank on a scale near 0 and 1, by `Bank.link` or by hand."


class OnAnyScale(Estimation):
    """The part of `ItemModel` that maps standardised values to a bank's scale, and back."""

    origin: Any = 0.0  # by factor
    unit_of_ability: Any = 1.0

    @property
    def is_far(self) -> bool:
        return bool(np.any(self.origin != 0) or np.any(self.unit_of_ability != 1))

    def line(self, factor: int) -> tuple[float, float]:
        """Return one factor's origin and unit."""
        return (self.origin[factor], self.unit_of_ability[factor]) if self.is_far else (0.0, 1.0)

    def _declare_population(self, formula: Any, reference: Any, bank: Any) -> dict[str, Any]:
        settled = super()._declare_population(formula, reference, bank)
        if self.fixed and not is_rebuilding():
            self.fixed.check_links(self.data, self.factors)
        # In a result of format 1 or 2, the free vector is on the bank's own scale.
        if bank and not (bank.is_usual or isinstance(formula, EveryMeanFree)):
            if self.items.custom:
                raise InputError(f"An item type of your own needs the usual scale. {_REMEDY}")
            origin, unit = bank.own_scale()
            self.fixed = Fixed.of(bank.rescaled(1 / unit, -origin / unit), self.data, self.factors)
            order = [bank.factors.index(n) for n in self.factors.names] if len(unit) > 1 else [0]
            self.origin, self.unit_of_ability = origin[order], unit[order]
        return settled

    def _declare_priors(self, asked: Any) -> None:
        super()._declare_priors(asked)
        scaled = {"slope", "intercept", *_IN_UNITS} & {*self.chosen_priors}
        scaled = {name for name in scaled if self.priors[name].text != HIERARCHICAL}
        if self.is_far and scaled and isinstance(asked, Mapping) and not is_rebuilding():
            raise InputError(f"Your prior on {listing(scaled)} needs the usual scale. {_REMEDY}")

    def _build_graph(self) -> pm.Model:
        if self.is_far:
            raise InputError(f"A PyMC graph needs fixed items on the usual scale. {_REMEDY}")
        return super()._build_graph()

    def standardised(self, variables: Variables) -> Variables:
        unit = self.unit_of_ability
        return self._rescaled(variables, 1 / unit, -self.origin / unit)

    def on_banks_scale(self, standardised: Variables) -> Variables:
        return self._rescaled(standardised, self.unit_of_ability, self.origin)

    def _rescaled(self, variables: Variables, unit: Any, origin: Any) -> Variables:
        if not self.is_far:
            return variables
        found = variables | {name: variables[name] * unit for name in variables.keys() & _IN_UNITS}
        found |= {"group_mean": found["group_mean"] + origin} if "group_mean" in found else {}
        moved = self.items.rescaled(self._matrices(variables), unit, origin)
        return found | self._from_matrices(moved)

    def on_usual_scale(self) -> Self:
        """Return the model whose variables are the standardised values."""
        if not self.is_far:
            return self
        other = copy(self)
        other.origin, other.unit_of_ability = 0.0, 1.0
        other.chosen_starts = [self.standardised(start) for start in self.chosen_starts]
        return other

    def constrain(self, vectors: np.ndarray) -> Variables:
        return self.on_banks_scale(super().constrain(vectors))

    def unconstrain(self, variables: Variables) -> np.ndarray:
        return super().unconstrain(self.standardised(variables))

    def with_items_at(self, variables: Variables, *persons: Any) -> Self:
        return super().with_items_at(self.standardised(variables), *persons)

    # These judge sizes, or guess them, as suits the usual scale.

    def start_at(self, *guess: Any, **more: Any) -> Variables:
        return self.on_banks_scale(Estimation.start_at(self.on_usual_scale(), *guess, **more))

    def sharpest(self, draws: Variables) -> float:
        return Estimation.sharpest(self.on_usual_scale(), self.standardised(draws))

    def collapsed(self, draws: Variables) -> list[str]:
        return super().collapsed(self.standardised(draws))

    def loadings(self, variables: Variables) -> np.ndarray:
        return super().loadings(self.standardised(variables))
