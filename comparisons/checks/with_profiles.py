"""A fit of a diagnosis model, as a subject of the checks.

Its moments are linear in the shares and in any one item's success. So the refit of the centred
check is one projection, the same for the data and for every replicate. It takes in the sum scores
too, as the margins and pairs alone do not determine such a model.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...posteriors.fitted import Fitted
from .moments import Features, at_least, expected, scores
from .statistics import Statistics, Tabulator
from .subject import Nodes, Terms

_MARGIN_WEIGHT = 100.0  # so that margins are matched all but exactly
_RANK = 1e-8


class WithProfiles:
    def __init__(self, fitted: Fitted, most_draws: int) -> None:
        self.model, self.draws, self.centre = (
            fitted.model,
            fitted.draws(most_draws),
            fitted.centre(),
        )
        self.n_draws = len(self.draws["success"])
        self.cells = self.centre["success"][self.model.items.has]
        self.share = self.centre["profile_probability"]
        self.n_parameters, self.n_nodes = self.model.n_distinct_parameters, len(self.share)

    def _prob(self, cells: np.ndarray) -> np.ndarray:
        table = cells[self.model.items.cell_of]
        return np.stack([1 - table, table], axis=1)

    def at_draws(self) -> Iterator[Nodes]:
        each = zip(self.draws["success"], self.draws["profile_probability"], strict=True)
        return (Nodes(self._prob(s[self.model.items.has]), share) for s, share in each)

    def at_estimate(self, most: int) -> Iterator[Nodes]:
        prob = self._prob(self.cells)
        for first in range(0, self.n_nodes, most):
            yield Nodes(prob[..., first : first + most], self.share[first : first + most])

    def jacobian(self, terms: Terms, features: Features) -> np.ndarray:
        def moments(prob: np.ndarray, weight: np.ndarray) -> np.ndarray:
            given = terms.given(prob)[1]
            return (given * weight @ given.T)[terms.one, terms.other]

        return self._derivatives(moments)

    def _derivatives(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        items, structure, prob = self.model.items, self.model.structure, self._prob(self.cells)
        here = function(prob, self.share)
        moves = items.matrix.T.toarray() * items.slope(self.cells)
        columns = [function(self._prob(self.cells + move), self.share) - here for move in moves]
        if structure:
            moves = structure.jacobian(structure.coefficients_of(self.centre)).T
            columns += [function(prob, np.ascontiguousarray(move)) for move in moves]
        else:
            first = self.model.first_of_class
            columns += [function(prob[..., [c]].copy(), np.ones(1)) - here for c in first]
        # What a parameter does not move is left as rounding, which must not count as a direction.
        matrix = np.transpose(columns)
        return matrix[:, np.abs(matrix).max(axis=0) > 1e-10]

    def left_after_refit(
        self, tabulator: Tabulator, rng: np.random.Generator
    ) -> tuple[Statistics, Iterator[Statistics]]:
        n_items, observed = len(tabulator.centre), tabulator.observed()
        features = Features(at_least(n_items, 2), scores(tabulator.centre, 2))
        upper = np.triu_indices(n_items, 1)

        def flat(found: Statistics) -> np.ndarray:
            return np.concatenate([found.at_least[:, 0], found.groups, found.product[upper]])

        def implied(prob: np.ndarray, weight: np.ndarray) -> np.ndarray:
            shares = tabulator.group_shares(prob, weight)
            return flat(Statistics(*expected(prob, weight, features), shares))

        here, variance = implied(self._prob(self.cells), self.share), np.diag(observed.product)
        n_complete, groups = tabulator.n_complete, here[n_items:][: len(observed.groups)]
        precision = Statistics(
            (_MARGIN_WEIGHT**2 * np.diag(tabulator.overlap) / variance)[:, None],
            tabulator.overlap / np.outer(variance, variance),
            n_complete / (groups + 1 / max(n_complete, 1)),
        )
        scale = np.sqrt(flat(precision))
        moves = scale[:, None] * self._derivatives(implied)
        moves /= np.maximum(np.linalg.norm(moves, axis=0), 1e-100)
        axes, size, _ = np.linalg.svd(moves, full_matrices=False)
        axes = axes[:, size > _RANK * size[0]]

        def left(gap: np.ndarray) -> Statistics:
            gap = scale * gap
            rest = (gap - axes @ (gap @ axes)) / np.where(scale, scale, 1)
            margins, shares, pairs = np.split(rest, [n_items, n_items + len(groups)])
            product = np.zeros((n_items, n_items))
            product[upper] = pairs
            return Statistics(margins[:, None], product, shares)

        def replicate(nodes: Nodes) -> Statistics:
            return left(flat(tabulator.replicate(partial(_draw, nodes, rng))) - implied(*nodes))

        return left(flat(observed) - here), map(replicate, self.at_draws())


def _draw(nodes: Nodes, rng: np.random.Generator, count: int) -> np.ndarray:
    success = nodes.prob[:, 1].T[rng.choice(len(nodes.weight), count, p=nodes.weight)]
    return (rng.random(success.shape) < success).astype(np.int8)
