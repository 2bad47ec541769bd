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
    """A linear factor analysis of the responses, which is run only when something needs it.

    With `by_cells` it makes no table of the pairs of items, as suits a test of many.
    """

    def __init__(self, data: Responses, items: MixedTypes, by_cells: bool, *arguments: Any) -> None:
        """The `arguments` are a model's `factors`, `correlated` and `anchors`."""
        self.data, self.items, self.by_cells = data, items, by_cells
        self._solutions: dict[int, list[linear.Solution]] = {}
        factors, correlated, anchors = arguments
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
            self._solutions[size] = (
                [self._analysis().exploratory(size)]
                if self.by_cells
                else linear.exploratory(self.association, size, len(self.data.persons))
            )
        return self._solutions[size]

    @cached_property
    def solutions(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Items x factors loadings and the factors' correlations, the most promising first."""
        factors, size = self.factors, len(self.factors.names)
        if size > 1 and factors.anchors:
            found = [linear.anchored(solution, factors) for solution in self._unrotated(size)]
        elif self.by_cells:
            found = self._analysis().confirmatory(factors.free, factors.correlated)
        elif size > 1:
            found = linear.confirmatory(self.association, factors, len(self.data.persons))
        else:
            return [(0.9 * first[:, None], np.eye(1)) for first in self.association.loadings]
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
        if self.by_cells:  # its pattern was checked when declared, and a fit checks the design
            return None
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
        if len(self.factors.names) == 1 and not self.by_cells:
            return self.association.signs(loading[..., 0])[..., None]
        if len(self.factors.names) == 1:
            signs = np.empty(loading.shape)
            for items in self.linked:
                signs[..., items, 0] = _turning(loading[..., items, 0])
            return signs
        each = []
        for factor, free in enumerate(self.factors.free.T):
            guess = None if self.by_cells else self.solutions[0][0][free, factor]
            each.append(_turning(loading[..., free, factor], guess))
        return np.stack(each, axis=-1)


def _turning(draws: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
    """Return the (..., 1) signs that turn (..., items) loadings along their main axis.

    That axis points towards a `guess` that resembles it, and is otherwise mostly positive.
    """
    axis = main_axis(draws.reshape(-1, draws.shape[-1]))
    if guess is not None and abs(axis @ guess) > _ALIKE * np.linalg.norm(guess):
        return np.where(draws @ axis[:, None] * np.sign(axis @ guess) < 0, -1, 1)
    return np.where(draws @ axis[:, None] * mostly_positive(axis) < 0, -1, 1)
