"""Refits of a DIF model with some effects held at zero, and the tests that rest on them."""

from typing import NamedTuple

import numpy as np

from ...posteriors.information_criteria import costs
from ...zoo.integration.groups import joined_information
from ...zoo.integration.likelihood import concave
from ...zoo.models.dif import DIF
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.errors import warn
from ..optimise import Optimiser

_CANDIDATES = 30  # thresholds in the first round of a search


class Refit(NamedTuple):
    model: DIF
    vector: np.ndarray
    loglik: float


class Refits:
    """Each starts from the estimate `centre`, and with its information."""

    def __init__(self, model: DIF, centre: Variables) -> None:
        self.model, self._centre = model, centre
        self.likelihood = likelihood = model.likelihood()
        vector = model.unconstrain(centre)
        self.level = likelihood.level_for([vector])
        rule = likelihood.rule(vector, self.level)
        at = likelihood.evaluate(vector, rule)
        self.loglik = at.loglik
        self._by_group = list(map(concave, likelihood.by_group(vector, rule, at)))

    def curvature(self, model: DIF, vector: np.ndarray) -> np.ndarray:
        """Return about the information at a vector of a restricted model, with its priors'."""
        priors = np.diag(model.penalty.at(vector)[2])
        return joined_information(model.within.chain(vector), self._by_group) + priors

    def with_only(self, pattern: np.ndarray | bool, start: Variables | None = None) -> Refit:
        """Return the fit with only these effects, as in `DIF.restricted`."""
        model = self.model.restricted(pattern)
        first = model.nearest(start or self._centre)
        nearby = Optimiser(self.likelihood.of(model)).nearby
        vector, loglik, converged = nearby(first, self.level, self.curvature(model, first))
        if not converged:
            warn("A refit with some effects at zero did not converge, so its test may mislead.")
        return Refit(model, vector, loglik)

    def likelihood_ratio(self, item: int) -> float:
        """Twice what an item's effects add, when all others but the anchors' are free."""
        others = np.arange(len(self.model.data.items))[:, None] != item
        return max(2 * (self.loglik - self.with_only(others).loglik), 0)

    def threshold(self) -> float:
        """Return the size up to which effects count as zero, by BIC (Li, 2022, section 4.2.3).

        Every size that occurs is a candidate. If they are many, the search closes in on the best.
        """
        model, size = self.model, np.abs(np.nan_to_num(self._centre["dif"]))
        cost = costs(model.data)["bic"]
        sizes, bic = np.unique(size), dict[int, float]()

        def criterion(rank: int) -> float:
            free = size > sizes[rank]
            if model.effects.unplaced(free).any():
                return np.inf
            return cost * free.sum() - 2 * self.with_only(free).loglik

        low, high, count = 0, len(sizes) - 1, _CANDIDATES
        while True:
            ranks = np.unique(np.linspace(low, high, count).round().astype(int))
            bic |= {rank: criterion(rank) for rank in ranks if rank not in bic}
            best = min(bic, key=bic.__getitem__)
            if len(ranks) > high - low:
                return float(sizes[best])
            low = max((rank for rank in bic if rank < best), default=best)
            high, count = min((rank for rank in bic if rank > best), default=best), 7
