"""What the items' correlations say of the factors: first guesses, identification and signs."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...data.association import Association, main_axis, mostly_positive
from ...data.responses import Responses
from ...items.mixture import Mixture
from ...population import linear
from ...population.factors import declare, undetermined
from ...runtime.errors import InputError, listing

# Below this cosine with a factor's first guess, that guess does not decide its sign.
_ALIKE = 0.5


class Guesses:
    """A linear factor analysis of the responses, which is run only when something needs it."""

    def __init__(self, data: Responses, items: Mixture, *factor_arguments: Any) -> None:
        """The arguments are a model's `factors`, `correlated` and `anchors`, and set `factors`."""
        self.data, self.items = data, items
        self._solutions: dict[int, list[linear.Solution]] = {}
        factors, correlated, anchors = factor_arguments
        self.factors = declare(
            factors, correlated, anchors, data.items, lambda size: self._unrotated(size)[0].loading
        )
        if len(self.factors.names) > 1 and data.answered.max() < len(data.items):
            self._linked()

    @cached_property
    def values(self) -> np.ndarray:
        """Items x categories: the number that each response counts as."""
        each = [{"": family.category_values(self.data, at)} for at, family in self.items.parts]
        return self.items.joined(each)[""]

    @cached_property
    def association(self) -> Association:
        return Association.of(self.data, self.values)

    def _linked(self) -> Association:
        members = self.association.members()
        if len(members) > 1:
            names = listing(self.data.items[item] for item in min(members, key=len))
            raise InputError(
                f"Nobody answered one of {names} together with one of the other items, so they "
                "cannot share several factors. Fit these sets of items apart."
            )
        return self.association

    def _unrotated(self, size: int) -> list[linear.Solution]:
        if size not in self._solutions:
            self._solutions[size] = linear.exploratory(self._linked(), size, len(self.data.persons))
        return self._solutions[size]

    @cached_property
    def solutions(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Items x factors loadings and the factors' correlations, the most promising first."""
        if (size := len(self.factors.names)) == 1:
            return [(0.9 * first[:, None], np.eye(1)) for first in self.association.loadings]
        if self.factors.anchors:
            found = [linear.anchored(solution, self.factors) for solution in self._unrotated(size)]
        else:
            found = linear.confirmatory(self.association, self.factors, len(self.data.persons))
        return [(solution.loading, solution.correlation) for solution in found]

    def too_few_for_one(self, fewest: int) -> str | None:
        """Return a message if a set of linked items is too small to identify one factor."""
        items = min(self.association.members(), key=len)
        if len(items) >= fewest:
            return None
        names = listing(self.data.items[item] for item in items)
        linked = "" if len(items) == len(self.data.items) else " that persons answered together"
        return (
            f"One factor needs at least {fewest} items{linked} to identify slopes; got only "
            f"{names}."
        )

    @cached_property
    def too_few_for_several(self) -> str | None:
        """A message if the pairs of items that persons answered cannot identify the factors."""
        pairs = self.association.together & ~np.eye(len(self.data.items), dtype=bool)
        if not (loose := undetermined(self.factors, pairs)):
            return None
        remedy = "Use fewer factors" if self.factors.anchors else "Give each at least 3 items"
        together = "" if self.association.together.all() else ", or too few answered together,"
        if together:
            remedy += ", and have some persons answer items of each pair of factors"
        return (
            f"The loading pattern is not identified: there are too few items{together} to "
            f"determine the parameters of {listing(loose)}. {remedy}."
        )

    def signs(self, loading: np.ndarray) -> np.ndarray:
        """Return the signs that turn (..., item, factor) loadings towards the first guess.

        They are (..., 1, factor), or with one factor (..., item, 1), as unlinked sets turn apart.
        """
        if len(self.factors.names) == 1:
            return self.association.signs(loading[..., 0])[..., None]
        signs = np.empty((*loading.shape[:-2], 1, loading.shape[-1]))
        for factor, free in enumerate(self.factors.free.T):
            draws, guess = loading[..., free, factor], self.solutions[0][0][free, factor]
            axis = main_axis(draws.reshape(-1, len(guess)))
            alike = abs(axis @ guess) > _ALIKE * np.linalg.norm(guess)
            axis *= np.sign(axis @ guess) if alike else mostly_positive(axis)
            signs[..., 0, factor] = np.where(draws @ axis < 0, -1, 1)
        return signs
