"""The DIF model's likelihood: the sum of its groups' 2PL likelihoods."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any

import numpy as np

from ...integration.choice import likelihood_of
from ...integration.likelihood import Evaluation, Likelihood, concave
from ...integration.marginal.patterns import Packed
from ...integration.marginal.quadrature import Rule, rule_for
from ...parameters.chain import Chain


class GroupedLikelihood(Likelihood):
    """With one factor, the groups share a rule. With several, a rule is a list of theirs."""

    model: Any  # a `DIF`

    def __init__(self, model: Any, persons: np.ndarray | None = None, grid: bool = True) -> None:
        persons, self.model = (
            np.arange(len(model.data.persons)) if persons is None else persons,
            model,
        )
        self.parts: dict[int, Likelihood] = {}
        groups, of_person, first = model.design.of_person[persons], np.empty_like(persons), 0
        for group in np.unique(groups).tolist():
            self.parts[group] = part = likelihood_of(model.pooled, persons[groups == group], grid)
            of_person[groups == group] = first + part.packed.of_person
            first += len(part.packed.frequency)
        frequency = np.concatenate([part.packed.frequency for part in self.parts.values()])
        patterns: Any = None  # only the parts have them
        self.packed = Packed(patterns, frequency, of_person)
        self.person_tolerance, self.total_tolerance = part.person_tolerance, part.total_tolerance
        self.max_level, self.rough_level = part.max_level, part.rough_level

    def of(self, model: Any) -> GroupedLikelihood:
        """Return this likelihood for another `model` of the same responses, without repacking."""
        other = copy(self)
        other.model = model
        return other

    def _each(self, vector: np.ndarray, rule: Any) -> Iterator[tuple[Likelihood, np.ndarray, Any]]:
        rules = [rule] * len(self.parts) if isinstance(rule, Rule) else rule
        vectors = self.model.within(vector)[list(self.parts)]
        return zip(self.parts.values(), vectors, rules, strict=True)

    def rule(self, vector: np.ndarray, level: float) -> Any:
        if self.model.n_factors == 1:
            return rule_for(self.model.most_information(vector), level)
        return [part.rule(own, level) for part, own, _ in self._each(vector, self.parts)]

    def size(self, rule: Any) -> int:
        if isinstance(rule, Rule):
            return len(rule.node)
        return sum(part.size(own) for part, own in zip(self.parts.values(), rule, strict=True))

    def outgrown(self, rule: Any, vector: np.ndarray, level: float) -> bool:
        return any(part.outgrown(on, own, level) for part, own, on in self._each(vector, rule))

    def by_pattern(self, vector: np.ndarray, rule: Any) -> np.ndarray:
        return np.concatenate([part.by_pattern(*at) for part, *at in self._each(vector, rule)])

    def evaluate(self, vector: np.ndarray, rule: Any) -> Evaluation:
        found = [part.evaluate(*at) for part, *at in self._each(vector, rule)]
        gradient = self.model.within_chain(vector).pull(self._stacked(found))
        return Evaluation(sum(own.loglik for own in found), gradient, found)

    def _stacked(self, found: list[Evaluation]) -> np.ndarray:
        """Return the groups' gradients in one column, with zeros for a group without persons."""
        gradients = np.zeros((len(self.model.design.labels), self.model.pooled.layout.size))
        gradients[list(self.parts)] = [own.gradient for own in found]
        return gradients.reshape(-1, 1)

    def by_group(self, vector: np.ndarray, rule: Any, at: Evaluation) -> dict[int, np.ndarray]:
        """Return the observed information about each group's 2PL."""
        each = zip(self.parts, self._each(vector, rule), at.inner, strict=True)
        return {g: part.observed_information(own, on, found) for g, (part, own, on), found in each}

    def observed_information(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        chain, matrices = self.model.within_chain(vector), self.by_group(vector, rule, at).items()
        return joined_information(chain, matrices) - chain.bend(self._stacked(at.inner))

    def first_curvature(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        """Return the observed information, made concave; the complete one converges slowly."""
        matrices = ((g, concave(own)) for g, own in self.by_group(vector, rule, at).items())
        return joined_information(self.model.within_chain(vector), matrices)

    def scores(self, vector: np.ndarray, rule: Any) -> Iterator[tuple[slice, np.ndarray]]:
        chain, size, first = self.model.within_chain(vector), self.model.pooled.layout.size, 0
        for group, (part, own, on) in zip(self.parts, self._each(vector, rule), strict=True):
            used, jacobian = chain.dense(slice(group * size, (group + 1) * size))
            for span, scores in part.scores(own, on):
                found = np.zeros((len(scores), len(vector)))
                found[:, used] = scores @ jacobian[:, 0]
                yield slice(first + span.start, first + span.stop), found
            first += len(part.packed.frequency)

    def sample(self) -> Likelihood:
        return self

    def reported(self, vector: np.ndarray, loglik: float, level: float) -> dict[str, float]:
        if not getattr(next(iter(self.parts.values())), "sampled", False):
            return {"loglik": loglik}
        each = self._each(vector, self.parts)
        return _summed([part.reported(own, np.nan, level) for part, own, _ in each])

    def at_any(self, vector: np.ndarray) -> dict[str, float]:
        return _summed([part.at_any(own) for part, own, _ in self._each(vector, self.parts)])

    def _total_error(self, gap: np.ndarray) -> float:
        ends = np.cumsum([len(part.packed.frequency) for part in self.parts.values()])
        gaps = zip(self.parts.values(), np.split(gap, ends[:-1]), strict=True)
        return sum(part._total_error(own) for part, own in gaps)


def joined_information(chain: Chain, by_group: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
    """Return the information at a maximum about the free vector, from that about groups' 2PLs."""
    total = np.zeros((chain.slots.size,) * 2)
    for group, own in by_group:
        used, jacobian = chain.dense(slice(group * len(own), (group + 1) * len(own)))
        total[np.ix_(used, used)] += jacobian[:, 0].T @ own @ jacobian[:, 0]
    return total


def _summed(reports: list[dict[str, float]]) -> dict[str, float]:
    total = {"loglik": sum(report["loglik"] for report in reports)}
    error = float(np.linalg.norm([report.get("loglik_error", 0) for report in reports]))
    return total | ({"loglik_error": error} if error else {})
