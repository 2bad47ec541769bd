"""One factor: all persons share the nodes and the items' table, and each has their own weights."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..likelihood import Evaluation
from ..marginal.by_person import expect_by_person
from ..marginal.kernels import node_posterior
from ..marginal.louis import mean_scores, score_products
from ..marginal.op import NO_COUNTS
from ..marginal.quadrature import Rule, rule_between
from ..tabled import TabledLikelihood
from .base import ByPerson, Normals, Scorer

_REACH = 7.2  # standard deviations; past 7 the kernel has a quicker way to a person's weights


class TabledByPerson(ByPerson, TabledLikelihood):
    """A rule's nodes are on the scale of ability, and its own weights are all the same."""

    def _by_unit(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        normals = self.normals(vector)
        return normals.mean[:, 0], np.exp(normals.log_sd[self.units.group, 0])

    def rule(self, vector: np.ndarray, level: float) -> Rule:
        (mean, sd), reach = self._by_unit(vector), _REACH + level
        precision = sd.min() ** -2 + self.model.most_information(vector)
        return rule_between((mean - reach * sd).min(), (mean + reach * sd).max(), precision, level)

    def outgrown(self, rule: Rule, vector: np.ndarray, level: float) -> bool:
        have, want = rule.node, self.rule(vector, level).node
        is_short = max(have[0] - want[0], want[-1] - have[-1]) > 0.04 * np.ptp(want)
        return bool(is_short or have[1] - have[0] > 1.15 * (want[1] - want[0]))

    def _expect(
        self, table: np.ndarray, vector: np.ndarray, rule: Rule, frequency: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the units' log-likelihoods, the counts, and the gradient by their own."""
        mean, sd = self._by_unit(vector)
        units = np.arange(len(mean))
        found = expect_by_person(
            table, mean, sd, rule.node, *self.packed.patterns, units, frequency
        )
        return found[0], found[1], np.c_[found[2], found[3] * sd]

    def by_pattern(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        return self._expect(self._table(vector, rule)[0], vector, rule, NO_COUNTS)[0]

    def evaluate(self, vector: np.ndarray, rule: Rule) -> Evaluation:
        (table, pullback), frequency = self._table(vector, rule), self.packed.frequency
        loglik, counts, by_own = self._expect(table, vector, rule, frequency)
        gradient = self._chain(vector).pull(pullback(counts)) + self._pull(by_own)
        return Evaluation(float(frequency @ loglik), gradient, counts)

    def _item_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        return TabledLikelihood.observed_information(self, vector, rule, at)

    def _score_products(
        self, vector: np.ndarray, rule: Rule, table: np.ndarray, score: np.ndarray
    ) -> np.ndarray:
        mean, sd = self._by_unit(vector)

        def posterior(first: int, stop: int) -> np.ndarray:
            alone = node_posterior(table, rule.log_weight, self.packed.patterns, first, stop)
            return with_prior(alone, rule.node, mean[first:stop], sd[first:stop, None])

        return score_products(posterior, score, self.packed, self._item_of)

    def _scorer(self, vector: np.ndarray, rule: Rule) -> Callable[[slice], Scorer]:
        inside, patterns = self._inside(vector), self.packed.patterns
        table, score = self._table(inside, rule)[0], self._scores(inside, rule)

        def prepare(span: slice) -> Scorer:
            alone = node_posterior(table, rule.log_weight, patterns, span.start, span.stop)

            def scores(normals: Normals) -> tuple[np.ndarray, np.ndarray]:
                mean, sd = (
                    normals.mean[:, 0],
                    np.exp(normals.log_sd[self.units.group[span.start], 0]),
                )
                mass = with_prior(alone, rule.node, mean, sd)
                first, second = mass @ rule.node - mean, mass @ rule.node**2
                by_own = np.c_[first, second - mean * (mean + 2 * first) - sd**2] / sd**2
                return mean_scores(mass, score, patterns, self._item_of, span.start), by_own

            return scores

        return prepare


def with_prior(
    alone: np.ndarray, node: np.ndarray, mean: np.ndarray, sd: np.ndarray | float
) -> np.ndarray:
    """Return the persons x nodes posterior, from the likelihood `alone` and normal priors.

    `mean` is by person, and `sd` one number or a column.
    """
    mass = node - mean[:, None]
    mass *= mass
    mass *= -0.5 / sd**2
    np.exp(mass, out=mass)
    mass *= alone
    mass /= mass.sum(axis=1, keepdims=True) + 1e-300
    return mass
