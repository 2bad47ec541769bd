"""The likelihood on nodes that all persons share, from the items' table of log probabilities.

The nodes are on the scale of ability, so a person's population sets only the nodes' weights.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from ..items.tables import table_and_pullback
from ..parameters.chain import STEP, Chain
from ..runtime.cores import chunks, in_threads
from .integrand import Integrand
from .likelihood import Evaluation, Likelihood
from .marginal.by_person import expect_by_person
from .marginal.kernels import expect, node_posterior
from .marginal.louis import mean_scores, score_products
from .marginal.op import NO_COUNTS
from .marginal.quadrature import Rule, rule_between, rule_for

_REACH = 7.2  # standard deviations; past 7 the kernel has a quicker way to a person's weights
_FORWARD_STEP = 1e-6
_CHUNK_UNITS, _FEWEST_UNITS = 2**14, 1024
_CHUNK_VALUES = 2**21  # of units x nodes, or of units x the items' slots

# From some units' parameters to their scores: by the items' slots, and by those parameters.
Scorer = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class TabledLikelihood(Likelihood[Integrand]):
    """In a standard normal population, a rule's weights serve everyone. Else they are all equal."""

    person_tolerance, total_tolerance = 1e-5, 1e-3

    @cached_property
    def _item_of(self) -> np.ndarray:
        """The item of each outcome."""
        return np.nonzero(self.model.outcome_of >= 0)[0]

    def rule(self, vector: np.ndarray, level: float) -> Rule:
        information = self.model.most_information(vector)
        if self.units.is_standard:
            return rule_for(information, level)
        return self._covering(vector, _REACH, information, level)

    def _covering(self, vector: np.ndarray, reach: float, information: float, level: float) -> Rule:
        """Return nodes that go about `reach` standard deviations past every unit's means."""
        size, parameters = self.model.n_factors, self.units.parameters(vector)
        mean, far = parameters[:, :size], (reach + level) * np.exp(parameters[:, size : 2 * size])
        covariance = self.units.covariance(self.units.values(vector)[:, 0, size:])
        precision = information + 1 / np.linalg.eigvalsh(covariance).min()
        return rule_between((mean - far).min(), (mean + far).max(), precision, level)

    def size(self, rule: Rule) -> int:
        return len(rule.node)

    def outgrown(self, rule: Rule, vector: np.ndarray, level: float) -> bool:
        have, want = rule.node, self.rule(vector, level).node
        is_short = max(have[0] - want[0], want[-1] - have[-1]) > 0.04 * np.ptp(want)
        slack = 1 if self.units.is_standard else 1.15
        return bool(is_short or have[1] - have[0] > slack * (want[1] - want[0]))

    def _sums(
        self, table: np.ndarray, vector: np.ndarray, rule: Rule, frequency: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield for each chunk its units' log-likelihoods, its expected counts, and the gradient by
        its units' parameters. An empty `frequency` skips all but the first."""
        patterns, is_standard = self.packed.patterns, self.units.is_standard
        parameters = np.empty((0, 2)) if is_standard else self.units.parameters(vector)

        def of_chunk(span: slice) -> tuple[np.ndarray, ...]:
            some, times = patterns.between(span), frequency[span]
            if is_standard:
                return *expect(table, rule.log_weight, *some, times)[:2], parameters
            mean, sd = parameters[span, 0].copy(), np.exp(parameters[span, 1])
            found = expect_by_person(table, mean, sd, rule.node, *some, np.arange(len(sd)), times)
            return found[0], found[1], np.c_[found[2], found[3] * sd]

        return in_threads(of_chunk, chunks(len(self.packed.frequency), _CHUNK_UNITS))

    def by_pattern(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        sums = self._sums(self._table(vector, rule)[0], vector, rule, NO_COUNTS)
        return np.concatenate([loglik for loglik, *_ in sums])

    def evaluate(self, vector: np.ndarray, rule: Rule) -> Evaluation:
        (table, pullback), frequency = self._table(vector, rule), self.packed.frequency
        loglik, counts, by_parameter = zip(*self._sums(table, vector, rule, frequency), strict=True)
        gradient = self._chain(vector).pullback(pullback(total := sum(counts)))
        if len(by_parameter[0]):
            gradient += self.units.folded(self.units.pullback(np.concatenate(by_parameter)), vector)
        return Evaluation(float(frequency @ np.concatenate(loglik)), gradient, total)

    def first_curvature(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        """With only items to fit, return the information if abilities were seen."""
        if not self.units.is_standard:  # it would then converge slowly
            return super().first_curvature(vector, rule, at)
        score = self._scores(self._inside(vector), rule)
        by_outcome = (at.inner[..., None] * score).mT @ score
        firsts = np.searchsorted(self._item_of, np.arange(len(self.model.outcome_of)))
        return self.model.layout.item_slots.matrix(np.add.reduceat(by_outcome, firsts))

    def observed_information(self, vector: np.ndarray, rule: Rule, at: Evaluation) -> np.ndarray:
        inside, slots = self._inside(vector), self.model.layout.item_slots
        counts = (at if (inside == vector).all() else self.evaluate(inside, rule)).inner
        table, score = self._table(inside, rule)[0], self._scores(inside, rule)
        given, units = (table, score, rule), self.units
        information = np.zeros((units.size,) * 2)

        def gradient(moved: np.ndarray) -> np.ndarray:
            """Return the gradient of the counts times P over its value here: Louis's last term."""
            there, pullback = self._table(moved, rule)
            return self._chain(moved).by_slot(pullback(counts * np.exp(there - table)))

        parameters = self.units.parameters(vector)
        if (self.units.elements >= 0).any():
            rows_of = partial(self._population_rows, *given, parameters)
            by_element = np.zeros(units.size)
            spans = self._spans(score, within_groups=False)
            for used, rows, sums in chain.from_iterable(in_threads(rows_of, spans)):
                information[used] += rows
                by_element[used] += sums
            information = units.folded(units.folded(information + information.T, vector).T, vector)
            information = information - units.hessian(by_element, vector)
        if score.size:
            of_chunk = partial(self._score_products, *given, parameters)
            products: Any = sum(in_threads(of_chunk, self._spans(score, within_groups=False)))
            information += slots.total(slots.total(products).T) - slots.hessian(gradient, inside)
        return information

    def _spans(self, score: np.ndarray, within_groups: bool = True) -> list[slice]:
        """Cut the units so that their posteriors and their scores take little memory."""
        width = max(score.shape[1], len(self.model.outcome_of) * score.shape[2])
        most = max(_CHUNK_VALUES // width, _FEWEST_UNITS)
        return self.units.spans(most) if within_groups else chunks(len(self.units.group), most)

    def _score_products(
        self, table: np.ndarray, score: np.ndarray, rule: Rule, parameters: np.ndarray, span: slice
    ) -> np.ndarray:
        """Return a span's part of the first two terms in `louis`."""
        patterns, mass = self.packed.patterns.between(span), self._posterior(table, rule, span)
        if not self.units.is_standard:
            mass = with_prior(mass, rule.node, parameters[span, 0], np.exp(parameters[span, 1:]))
        return score_products(mass, score, patterns, self.packed.frequency[span], self._item_of)

    def _posterior(self, table: np.ndarray, rule: Rule, span: slice) -> np.ndarray:
        """Return the units x nodes posterior under the rule's own weights."""
        return node_posterior(table, rule.log_weight, self.packed.patterns, span.start, span.stop)

    def _scorer(self, table: np.ndarray, score: np.ndarray, rule: Rule, span: slice) -> Scorer:
        node, patterns = rule.node, self.packed.patterns.between(span)
        alone = self._posterior(table, Rule(node, 0 * node), span)

        def scores(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            mean, sd = parameters[:, 0], np.exp(parameters[:, 1])
            mass = with_prior(alone, node, mean, sd[:, None])
            first, second = mass @ node - mean, mass @ node**2
            by_parameter = np.array([first, second - mean * (mean + 2 * first) - sd**2]) / sd**2
            return mean_scores(mass, score, patterns, self._item_of), by_parameter.T

        return scores

    def _population_rows(
        self, table: np.ndarray, score: np.ndarray, rule: Rule, parameters: np.ndarray, span: slice
    ) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Return for each group in a span the population's elements that it depends on, with its
        part of their rows of the information and of the gradient. Their own columns are halved, as
        the caller adds the transpose.

        One step moves a parameter of every unit at once, so this takes only a few passes.
        """
        scorer, units, found = self._scorer(table, score, rule, span), self.units, []
        by_slot, by_parameter = scorer(parameters[span])
        steps = np.diag(_FORWARD_STEP * (units.elements >= 0).any(axis=(0, 1)))
        moved = {k: scorer(parameters[span] + step) for k, step in enumerate(steps) if step.any()}
        for part in units.spans(span.stop, span):
            used, column, parameter = units.free(part)
            at = slice(part.start - span.start, part.stop - span.start)
            weighted = (design := units.design[part][:, column]).T * self.packed.frequency[part]
            rows, own = np.zeros((len(used), by_slot.shape[1])), np.zeros((len(used),) * 2)
            for k, there in moved.items():
                some = weighted[is_k := parameter == k] / _FORWARD_STEP
                rows[is_k] = some @ (by_slot[at] - there[0][at])
                own[is_k] = some @ (design * (by_parameter[at] - there[1][at])[:, parameter])
            (rows := self._by_element(rows))[:, used] = own / 2
            found.append((used, rows, (weighted.T * by_parameter[at, parameter]).sum(axis=0)))
        return found

    def _by_element(self, by_slot: np.ndarray) -> np.ndarray:
        """Add up rows of values by the items' slots, into rows by all the units' elements."""
        found = self.model.layout.item_slots.total(by_slot)
        return np.hstack([found, np.zeros((len(found), self.units.size - found.shape[1]))])

    def scores(self, vector: np.ndarray, rule: Rule) -> Iterator[tuple[slice, np.ndarray]]:
        inside, parameters = self._inside(vector), self.units.parameters(vector)
        table, score = self._table(inside, rule)[0], self._scores(inside, rule)
        for span in self._spans(score):
            by_slot, by_parameter = self._scorer(table, score, rule, span)(parameters[span])
            found, (used, column, k) = self._by_element(by_slot), self.units.free(span)
            found[:, used] = self.units.design[span][:, column] * by_parameter[:, k]
            yield span, self.units.folded(found, vector)

    def _inside(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector with asymptotes far enough from 0 and 1 for central differences."""
        most = np.where(self.model.layout.has_ends, self.model.layout.limits - 2 * STEP, np.inf)
        return np.clip(vector, -most, most)

    def _scores(self, vector: np.ndarray, rule: Rule) -> np.ndarray:
        """Return the derivatives of log P, as outcomes x nodes x the slots of the outcome's item.

        Differences are taken of P, which unlike its log is smooth near an asymptote of 0.
        """
        table, slots = self._table(vector, rule)[0], self.model.layout.item_slots
        return slots.differences(lambda at: np.exp(self._table(at, rule)[0] - table), vector)

    def _curves(self, vectors: np.ndarray) -> Any:
        return self.model.curves_on_one_factor(self.model.layout.constrain(vectors))

    def _chain(self, vector: np.ndarray) -> Chain:
        return Chain(lambda at: self._curves(at).local(), self.model.layout.item_slots, vector)

    def _table(self, vector: np.ndarray, rule: Rule) -> tuple[np.ndarray, Any]:
        return table_and_pullback(self._curves(vector), rule.node, self.model.outcome_of)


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
