"""`PrivateTable`: the cell probabilities behind a release."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...runtime.errors import InputError, whole_number
from ...runtime.seeds import generator
from ..base import BaseModel
from .cells import by_cell, probabilities
from .counts import MAX_TOTAL, declared
from .likelihood import Likelihood
from .noise import NEGLIGIBLE
from .privatize import privatize
from .release import NOT_PRIVATE, Release, as_release

if TYPE_CHECKING:
    import pymc as pm

_PRIOR_RANGE = 0.01, 1e6


class PrivateTable(BaseModel):
    """The probabilities of a multinomial table, of which only a noisy release is known.

    The likelihood sums the mechanism's exact probabilities over the true counts.

    Parameters
    ----------
    release : Release or path
    prior : float, list or dict
        The Dirichlet prior's weight, for all cells or for each. The default is Jeffreys's.

    Examples
    --------
    >>> import itemzoo as iz
    >>> release = iz.privatize([48, 83, 31], categories=["a", "b", "c"], epsilon=1)
    >>> iz.summary(iz.fit(iz.PrivateTable(release), draws=200, chains=1)).index.tolist()
    ['probability[a]', 'probability[b]', 'probability[c]']
    """

    name, family, unit = "private-table", "private", None
    stored = ("probability",)
    data: Release  # type: ignore[assignment]

    def __init__(self, release: Any, prior: Any = 0.5) -> None:
        self.data = as_release(release)
        cells = self.data.categories
        self.prior = by_cell("prior", [prior] * len(cells) if np.isscalar(prior) else prior, cells)
        if not ((self.prior >= _PRIOR_RANGE[0]) & (self.prior <= _PRIOR_RANGE[1])).all():
            raise InputError("The `prior` must be from {:g} to {:,.0f}.".format(*_PRIOR_RANGE))
        self.dims, self.coords = {"probability": ("cell",)}, {"cell": list(cells)}
        self.declaration = {"prior": self.prior.tolist()}
        self.cautions = () if self.data.private else (NOT_PRIVATE,)
        self.likelihood = self.likelihood_of(self.data.counts.to_numpy())

    def likelihood_of(self, released: np.ndarray) -> Likelihood:
        # A heavy prior can pull the true counts that much further from the released ones.
        fall = NEGLIGIBLE + 2 * np.maximum(self.prior - 1, 0).sum()
        return Likelihood(self.data._mechanism, released, fall)

    def _build_graph(self) -> pm.Model:
        from .graph import build_graph

        return build_graph(self.data, self.prior, self.likelihood_of)

    @staticmethod
    def simulate(probability: Any, *, persons: int, seed: Any = None, **options: Any) -> Release:
        """Draw a table and release it, with simulated noise. `options` are those of `privatize`.

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.PrivateTable.simulate([0.1, 0.1, 0.8], persons=100, epsilon=0.5, seed=1).private
        False
        """
        names = options.pop("categories", None)
        if names is None:
            named = hasattr(probability, "keys")
            names = list(probability.keys()) if named else range(1, np.size(probability) + 1)
        names, rng = declared(names), generator(seed)
        chances = probabilities("probability", probability, names)
        true = rng.multinomial(whole_number("persons", persons, 1, MAX_TOTAL), chances)
        return privatize(true, categories=names, seed=rng, **options)

    def __repr__(self) -> str:
        cells = len(self.data.categories)
        return f"<PrivateTable model of {self.data.total:,} persons in {cells:,} cells>"
