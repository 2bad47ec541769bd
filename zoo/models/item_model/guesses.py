"""What the items' correlations say of the factors: first guesses, identification and signs."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ...data.association import Association, linked_sets, main_axis, mostly_positive
from ...data.responses import Responses
from ...items.mixed_types import MixedTypes
from ...population import linear
from ...population.factors import declare, undetermined
from ...runtime.errors import InputError, listing

# Below this cosine with a factor's first guess, that guess does not decide its sign.
_ALIKE = 0.5
USUAL_LOADING = 0.45
_TAILORED = 0.25  # the SD of the items' persons' mean abilities, beyond what chance gives


class Guesses:
    """A linear factor analysis of the responses, which is run only when something needs it."""

    def __init__(self, data: Responses, items: MixedTypes, *factor_arguments: Any) -> None:
        """The arguments are a model's `factors`, `correlated` and `anchors`, and set `factors`."""
        self.data, self.items = data, items
        self._solutions: dict[int, list[linear.Solution]] = {}
        factors, correlated, anchors = factor_arguments
        self.factors = declare(
            factors, correlated, anchors, data.items, lambda size: self._unrotated(size)[0].loading
        )
        if len(self.factors.names) > 1 and data.answered.max() < len(data.items):
            self._check_links()

    @cached_property
    def values(self) -> np.ndarray:
        """Items x categories: the number that each response counts as."""
        each = [{"": family.category_values(self.data, at)} for at, family in self.items.parts]
        return self.items.joined(each)[""]

    @cached_property
    def association(self) -> Association:
        return Association.of(self.data, self.values)

    @cached_property
    def linked(self) -> list[np.ndarray]:
        """The sets of items that common persons join."""
        return linked_sets(self.data)

    def _check_links(self) -> None:
        if len(self.linked) > 1:
            names = listing(self.data.items[item] for item in min(self.linked, key=len))
            raise InputError(
                f"Nobody answered one of {names} together with one of the other items, so they "
                "cannot share several factors. Fit these sets of items apart."
            )

    def _unrotated(self, size: int) -> list[linear.Solution]:
        if size not in self._solutions:
            self._check_links()
            self._solutions[size] = self._exploratory(size)
        return self._solutions[size]

    def _exploratory(self, size: int) -> list[linear.Solution]:
        return linear.exploratory(self.association, size, len(self.data.persons))

    def _confirmatory(self) -> list[linear.Solution]:
        return linear.confirmatory(self.association, self.factors, len(self.data.persons))

    def _of_one_factor(self) -> list[np.ndarray]:
        return [0.9 * first for first in self.association.loadings]

    @cached_property
    def solutions(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Items x factors loadings and the factors' correlations, the most promising first."""
        if (size := len(self.factors.names)) == 1:
            return [(loading[:, None], np.eye(1)) for loading in self._of_one_factor()]
        if self.factors.anchors:
            found = [linear.anchored(solution, self.factors) for solution in self._unrotated(size)]
        else:
            found = self._confirmatory()
        return [(solution.loading, solution.correlation) for solution in found]

    def _analysis(self) -> Any:
        from ...population.linear_by_cells import ByCells

        return ByCells(self.data, self.values)

    @cached_property
    def tailoring(self) -> np.ndarray | None:
        """The mean ability of each item's persons, if abler ones got other items.

        So it is in an adaptive test, whose responses then hardly correlate and mislead `solutions`.
        """
        responses = self.data.counts.sum(axis=1)
        if len(self.factors.names) > 1 or np.median(responses) > 0.7 * len(self.data.persons):
            return None
        means = self._analysis().takers_means(USUAL_LOADING)
        excess = np.average(means**2 - 1 / responses, weights=responses)
        return means if excess > _TAILORED**2 else None

    def too_few_for_one(self, fewest: int) -> str | None:
        """Return a message if a set of linked items is too small to identify one factor."""
        items = min(self.linked, key=len)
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
        seen = self.association.overlap > 0
        pairs = seen & ~np.eye(len(self.data.items), dtype=bool)
        if not (loose := undetermined(self.factors, pairs)):
            return None
        remedy = "Use fewer factors" if self.factors.anchors else "Give each at least 3 items"
        together = "" if seen.all() else ", or too few answered together,"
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


class GuessesByCells(Guesses):
    """The same for a test of many items, with no table of their pairs."""

    def _exploratory(self, size: int) -> list[linear.Solution]:
        return [self._analysis().exploratory(size)]

    def _confirmatory(self) -> list[linear.Solution]:
        return self._analysis().confirmatory(self.factors.free, self.factors.correlated)

    def _of_one_factor(self) -> list[np.ndarray]:
        return [solution.loading[:, 0] for solution in self._confirmatory()]

    @cached_property
    def too_few_for_several(self) -> str | None:
        """None: a pattern is checked when it is declared, and a design by the fit's information."""
        return None

    def signs(self, loading: np.ndarray) -> np.ndarray:
        """Return the signs that make most of each factor's loadings positive."""
        if len(self.factors.names) > 1:
            each = [
                _towards_positive(loading[..., on, k]) for k, on in enumerate(self.factors.free.T)
            ]
            return np.stack(each, axis=-1)
        signs = np.empty(loading.shape)
        for items in self.linked:
            signs[..., items, 0] = _towards_positive(loading[..., items, 0])
        return signs


def _towards_positive(draws: np.ndarray) -> np.ndarray:
    """Return the (..., 1) signs that turn (..., items) loadings towards their main axis."""
    axis = main_axis(draws.reshape(-1, draws.shape[-1]))
    return np.where(draws @ axis[:, None] * mostly_positive(axis) < 0, -1, 1)
