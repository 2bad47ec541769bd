"""What models with slopes on normal factors share: first guesses, identification and signs."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from . import linear
from .association import Association, main_axis, mostly_positive
from .errors import InputError, listing
from .factors import undetermined
from .model import Model, Variables

# Below this cosine with a factor's first guess, that guess does not decide its sign.
_ALIKE = 0.5


class FactorModel(Model):
    """Its variables include ``slope``, and its derived ones ``loading``."""

    @cached_property
    def _association(self) -> Association:
        return Association.of(self.data)

    def _linked(self) -> Association:
        members = self._association.members()
        if len(members) > 1:
            names = listing(self.data.items[item] for item in min(members, key=len))
            raise InputError(
                f"Nobody answered one of {names} together with one of the other items, so they "
                "cannot share several factors. Fit these sets of items apart."
            )
        return self._association

    def _unrotated(self, size: int) -> list[linear.Solution]:
        return linear.exploratory(self._linked(), size, len(self.data.persons))

    @cached_property
    def _first_guesses(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Standardised loadings and factor correlations, the most promising first."""
        if self.n_factors == 1:
            return [(0.9 * first[:, None], np.eye(1)) for first in self._association.loadings]
        if self.factors.anchors:
            found = [linear.anchored(s, self.factors) for s in self._unrotated(self.n_factors)]
        else:
            found = linear.confirmatory(self._association, self.factors, len(self.data.persons))
        return [(solution.loading, solution.correlation) for solution in found]

    def _independent_slopes(self, variables: Variables, xp: Any = np) -> Any:
        slope = variables["slope"]
        return slope @ self.factor_root(variables, xp) if self.factors.correlated else slope

    def unidentified(self) -> str | None:
        return self._too_few_for_one() if self.n_factors == 1 else self._too_few_for_several

    def _too_few_for_one(self) -> str | None:
        items = min(self._association.members(), key=len)
        if len(items) >= 3:
            return None
        names = listing(self.data.items[item] for item in items)
        linked = "" if len(items) == len(self.data.items) else " that persons answered together"
        return f"One factor needs at least 3 items{linked} to identify slopes; got only {names}."

    @cached_property
    def _too_few_for_several(self) -> str | None:
        pairs = self._association.together & ~np.eye(len(self.data.items), dtype=bool)
        if not (loose := undetermined(self.factors, pairs)):
            return None
        remedy = "Use fewer factors" if self.factors.anchors else "Give each at least 3 items"
        together = "" if self._association.together.all() else ", or too few answered together,"
        if together:
            remedy += ", and have some persons answer items of each pair of factors"
        return (
            f"The loading pattern is not identified: there are too few items{together} to "
            f"determine the parameters of {listing(loose)}. {remedy}."
        )

    def orient(self, variables: Variables) -> Variables:
        loading = self.derive(variables)["loading"]
        if self.n_factors == 1:
            signs = self._association.signs(loading[..., 0])
            return {**variables, "slope": variables["slope"] * signs[..., None]}
        signs = np.empty((*loading.shape[:-2], self.n_factors))
        for factor, free in enumerate(self.factors.free.T):
            draws, guess = loading[..., free, factor], self._first_guesses[0][0][free, factor]
            axis = main_axis(draws.reshape(-1, len(guess)))
            alike = abs(axis @ guess) > _ALIKE * np.linalg.norm(guess)
            axis *= np.sign(axis @ guess) if alike else mostly_positive(axis)
            signs[..., factor] = np.where(draws @ axis < 0, -1, 1)
        return self._reflect(variables, signs)

    def reflections(self, variables: Variables) -> list[Variables]:
        ones = np.ones(self.n_factors)
        flips = [-ones, *(ones - 2 * np.eye(len(ones)) if len(ones) > 1 else ())]
        return [variables, *(self._reflect(variables, signs) for signs in flips)]

    def _reflect(self, variables: Variables, signs: np.ndarray) -> Variables:
        # Adding zero keeps a fixed slope from becoming -0.0.
        turned = {"slope": variables["slope"] * signs[..., None, :] + 0.0}
        if self.factors.correlated:
            both = signs[..., None] * signs[..., None, :]
            turned["factor_correlation"] = variables["factor_correlation"] * both
        return variables | turned
