"""The likelihood of groups whose items differ: the sum of each group's own item model's.

The information about one group costs the square of the items, and the chain rule carries it to the
whole model's vector. One test of every group's items would cost the square of items times groups.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from copy import copy
from typing import Any

import numpy as np

from ..parameters.chain import Chain
from ..runtime.cores import in_threads
from .choice import likelihood_of
from .likelihood import Evaluation, Likelihood, concave
from .marginal.patterns import Packed
from .marginal.quadrature import Rule, rule_between, rule_for

_MANY_GROUPS, _MANY_UNITS = 4, 1000  # the second in a group, on average


class GroupedLikelihood(Likelihood):
    """With one factor, the groups share a rule. With several, a rule is a list of theirs.

    The model's `pooled` is the item model of every group, and its `within` gives their vectors.
    """

    def __init__(self, model: Any, persons: np.ndarray | None = None, grid: bool = True) -> None:
        super().__init__(model, persons)
        persons = np.arange(len(model.data.persons)) if persons is None else persons
        group, of_person = model.population.members.group[persons], np.empty_like(persons)
        self.groups, self.parts, self._ends = np.unique(group), list[Likelihood](), [0]
        for rows in (group == number for number in self.groups):
            self.parts.append(part := likelihood_of(model.pooled, persons[rows], grid))
            of_person[rows] = self._ends[-1] + part.packed.of_person
            self._ends.append(self._ends[-1] + len(part.packed.frequency))
        frequency = np.concatenate([part.packed.frequency for part in self.parts])
        self.packed = Packed(None, frequency, of_person)  # type: ignore[arg-type]  # see the parts
        self.person_tolerance, self.total_tolerance = part.person_tolerance, part.total_tolerance
        self.max_level, self.rough_level = part.max_level, part.rough_level

    def of(self, model: Any) -> GroupedLikelihood:
        """Return this likelihood for another `model` of the same responses, without repacking."""
        other = copy(self)
        other.model = model
        return other

    def _each(self, vector: np.ndarray, rule: Any = None) -> Iterator[tuple[Likelihood, Any, Any]]:
        """Yield each group's likelihood, vector and rule."""
        rules = rule if isinstance(rule, list) else [rule] * len(self.parts)
        return zip(self.parts, self.model.within.vectors(vector)[self.groups], rules, strict=True)

    def _mapped(self, method: str, each: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Call a method of each part. Many groups share the threads; a few take them in turn."""
        is_many = _MANY_GROUPS <= len(self.parts) <= self._ends[-1] / _MANY_UNITS
        run: Any = in_threads if is_many else map
        return list(run(lambda given: getattr(given[0], method)(*given[1:]), list(each)))

    def rule(self, vector: np.ndarray, level: float) -> Any:
        if self.model.n_factors > 1:
            return [part.rule(at, level) for part, at, _ in self._each(vector)]
        information = self.model.most_information(vector)
        if self.parts[0].units.is_standard:
            return rule_for(information, level)
        nodes = np.concatenate([part.rule(at, level).node for part, at, _ in self._each(vector)])
        return rule_between(nodes.min(), nodes.max(), 1 + information, level)

    def size(self, rule: Any) -> int:
        return len(rule.node) if isinstance(rule, Rule) else sum(map(self.parts[0].size, rule))

    def outgrown(self, rule: Any, vector: np.ndarray, level: float) -> bool:
        return any(part.outgrown(on, at, level) for part, at, on in self._each(vector, rule))

    def by_pattern(self, vector: np.ndarray, rule: Any) -> np.ndarray:
        return np.concatenate(self._mapped("by_pattern", self._each(vector, rule)))

    def evaluate(self, vector: np.ndarray, rule: Any) -> Evaluation:
        found = self._mapped("evaluate", self._each(vector, rule))
        gradient = self.model.within.chain(vector).pullback(_stacked(found))
        return Evaluation(sum(each.loglik for each in found), gradient, found)

    def by_group(self, vector: np.ndarray, rule: Any, at: Evaluation) -> list[np.ndarray]:
        """Return the observed information about each group's item model."""
        each = zip(self._each(vector, rule), at.inner, strict=True)
        return self._mapped("observed_information", ((*where, found) for where, found in each))

    def observed_information(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        chain, matrices = self.model.within.chain(vector), self.by_group(vector, rule, at)
        return joined_information(chain, matrices) - chain.hessian(_stacked(at.inner))

    def first_curvature(self, vector: np.ndarray, rule: Any, at: Evaluation) -> np.ndarray:
        matrices = map(concave, self.by_group(vector, rule, at))
        return joined_information(self.model.within.chain(vector), matrices)

    def scores(self, vector: np.ndarray, rule: Any) -> Iterator[tuple[slice, np.ndarray]]:
        chain = self.model.within.chain(vector)
        each = zip(self.groups, self._ends[:-1], self._each(vector, rule), strict=True)
        for group, first, (part, at, on) in each:
            used, jacobian = chain.dense(slice(group * len(at), (group + 1) * len(at)))
            for span, scores in part.scores(at, on):
                found = np.zeros((len(scores), len(vector)))
                found[:, used] = scores @ jacobian[:, 0]
                yield slice(first + span.start, first + span.stop), found

    def sample(self) -> Likelihood:
        return self

    def reported(self, vector: np.ndarray, loglik: float, level: float) -> dict[str, float]:
        share = loglik / len(self.parts)  # which a part repeats, unless its points are random
        return _summed([part.reported(at, share, level) for part, at, _ in self._each(vector)])

    def at_any(self, vector: np.ndarray) -> dict[str, float]:
        return _summed([part.at_any(at) for part, at, _ in self._each(vector)])

    def _total_error(self, gap: np.ndarray) -> float:
        gaps = zip(self.parts, np.split(gap, self._ends[1:-1]), strict=True)
        return sum(part._total_error(some) for part, some in gaps)


def joined_information(chain: Chain, by_group: Iterable[np.ndarray]) -> np.ndarray:
    """Return the information at a maximum about the whole vector, from that about each group's."""
    total = np.zeros((chain.slots.size,) * 2)
    for group, matrix in enumerate(by_group):
        used, jacobian = chain.dense(slice(group * len(matrix), (group + 1) * len(matrix)))
        total[np.ix_(used, used)] += jacobian[:, 0].T @ matrix @ jacobian[:, 0]
    return total


def _stacked(found: list[Evaluation]) -> np.ndarray:
    """Return the gradients in one column. Derivatives are for persons of every group."""
    return np.concatenate([each.gradient for each in found])[:, None]


def _summed(reports: list[dict[str, float]]) -> dict[str, float]:
    total = {"loglik": sum(report["loglik"] for report in reports)}
    error = float(np.linalg.norm([report.get("loglik_error", 0) for report in reports]))
    return total | ({"loglik_error": error} if error else {})
