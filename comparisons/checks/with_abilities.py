"""A fit with abilities, as a subject of the checks."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ...posteriors.fitted import Fitted
from ...zoo.integration.abilities.rules import NormalRule, normal_rule
from ...zoo.integration.integrand import local_chain
from .centring import Centring
from .moments import Features, derivatives
from .statistics import Statistics, Tabulator
from .subject import Nodes, Terms


class WithAbilities:
    def __init__(self, fitted: Fitted, most_draws: int) -> None:
        self.model, self.draws = fitted.model, fitted.draws(most_draws)
        self.n_draws = len(next(iter(self.draws.values())))
        self.centre = self.model.unconstrain(fitted.centre())
        self.curves = self.model.curves(self.model.constrain(self.centre))
        self.n_parameters, self._persons = (
            len(self.centre),
            max(len(self.model.data.persons), 2**11),
        )
        self.rule = self._rule(min(self._persons, 2**15))

    def _rule(self, n_points: int) -> NormalRule:
        return normal_rule(self.model.n_factors, self.model.most_information(self.centre), n_points)

    @cached_property
    def _fine(self) -> NormalRule:
        return self._rule(8 * min(self._persons, 2**14))

    @property
    def n_nodes(self) -> int:
        return len(self._fine.weight)

    def at_draws(self) -> Iterator[Nodes]:
        draws = self.model.curves(self.draws)
        for curves in map(draws.at, range(len(draws.slope))):
            yield Nodes(curves.probabilities(curves.slope @ self.rule.node), self.rule.weight)

    def _parts(self, most: int) -> Iterator[tuple[np.ndarray, NormalRule]]:
        for first in range(0, self.n_nodes, most):
            some = NormalRule(*(values[..., first : first + most] for values in self._fine))
            yield self.curves.probabilities(self.curves.slope @ some.node), some

    def at_estimate(self, most: int) -> Iterator[Nodes]:
        return (Nodes(prob, some.weight) for prob, some in self._parts(most))

    def jacobian(self, terms: Terms, features: Features) -> np.ndarray:
        by_local = np.zeros((len(terms.one), *self.curves.local().shape))
        n_single = features.single[..., 0].size
        for prob, some in self._parts(4096):
            single, paired = derivatives(self.curves, prob, some, features)
            single, paired = single.reshape(n_single, -1), paired.reshape(-1, *paired.shape[2:])
            alone = np.flatnonzero(terms.one < n_single)
            by_local[alone, terms.item[terms.one[alone]]] += single[terms.one[alone]]
            pairs = np.flatnonzero(terms.one >= n_single)
            one, other = terms.one[pairs], terms.other[pairs]
            for own, partner in ((one, other), (other, one)):
                by_local[pairs, terms.item[own]] += paired[own - n_single, :, partner - n_single]
        return local_chain(self.model, self.centre).pull(by_local)

    def left_after_refit(
        self, tabulator: Tabulator, rng: np.random.Generator
    ) -> tuple[Statistics, Iterator[Statistics]]:
        (smaller, scale), vectors = tabulator.smaller(), self.model.unconstrain(self.draws)
        centring = Centring(self.model, tabulator, self.rule)
        each = (centring.of_replicate(vector, smaller, rng) for vector in vectors)
        return centring.of_data(self.centre), (
            Statistics(*map(np.multiply, own, scale)) for own in each
        )
