"""`gvem` for a DIF model: the lasso's path over the effects, and a refit of the best pattern."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...posteriors.covariance import Covariance
from ...posteriors.format import Outcome
from ...posteriors.information_criteria import CRITERIA
from ...zoo.models.dif import DIF
from ...zoo.models.dif.likelihood import joined_information
from ...zoo.runtime.errors import one_of, whole_number
from ..doubts import check_model, exact_method
from ..driver import Optimum, outcome_at
from ..gvem.ascent import MAX_ITERATIONS, ROUGH_TOLERANCE, Climb
from ..gvem.method import bias, problems_of
from ..gvem.sandwich import sandwich
from ..lasso_path import STEPS
from ..run import Run
from .gvem_cycle import GroupedObjective, GroupedState
from .paths import Candidate, as_declared, follow

CHAINS = 1

_WEAKEST = 0.1  # strength, over the root of the responses: a quarter of a derivative's noise


class _Refit(NamedTuple):
    pattern: np.ndarray
    state: GroupedState
    bound: float


def run(
    model: DIF, settings: Run, *, max_iterations: int = MAX_ITERATIONS, criterion: str = "bic"
) -> Outcome:
    most = whole_number("max_iterations", max_iterations, 1, 10_000_000)
    one_of("criterion", criterion, CRITERIA)
    check_model(model, settings, "gvem")
    objective = GroupedObjective(model)
    with settings.bar("lasso", None) as advance:
        lasso = _Lasso(objective, most, advance)
        path = follow(model, lasso.candidates(), criterion, "bound", lasso.ceiling)
    chosen = path.refits[path.best]
    found = objective.under(np.where(chosen.pattern, 0, np.inf)).climb(chosen.state, most)

    sparse = model.restricted(chosen.pattern)
    turned = sparse.unconstrain(objective.variables(found.state))
    vector, on_bound = sparse.oriented(turned), np.abs(turned) >= sparse.layout.limits - 1e-9
    at_maximum = _sandwich(sparse, objective, turned, found.state, on_bound)
    signs = np.where(vector * turned < 0, -1, 1)[:, None]
    covariance = Covariance(at_maximum.root * signs, at_maximum.unknown)
    exact, reference = exact_method(model), objective.within(found.state)[model.design.reference]
    problems = problems_of(model.pooled, found, reference, exact)
    if unfinished := lasso.unfinished * found.converged:
        problems.append(f"{unfinished} fits on the path had not converged. Raise `max_iterations`.")
    attrs = sparse.likelihood().at_any(vector)
    attrs |= {"bound": found.bound, "iterations": found.iterations}
    optimum = Optimum(vector, on_bound, covariance, attrs, problems, [])
    outcome = outcome_at(sparse, optimum, settings, is_gvem=True)
    return as_declared(model, sparse, outcome, path, bias(model.pooled, exact))


class _Lasso:
    """Rough fits under a penalty on the effects, from the best fit without any effect."""

    def __init__(self, objective: GroupedObjective, most: int, advance: Callable[[], None]) -> None:
        self.objective, self.most, self.advance, self.unfinished = objective, most, advance, 0
        model = objective.model
        self.free, no_effects = model.effects.free, np.full(model.effects.free.shape, np.inf)
        starts = [*map(model.pooled.unconstrain, model.chosen_starts)] or model.pooled.starts()
        firsts = (self._climb(objective.first_state(vector), no_effects) for vector in starts)
        self.plain = max(firsts, key=lambda found: found.history[-1])
        self.ceiling = self._climb(self.plain.state, np.where(self.free, 0, np.inf)).bound
        self.unfinished = int(not self.plain.converged)

    def _climb(self, state: GroupedState, threshold: np.ndarray) -> Climb:
        state = state._replace(dif=state.dif * (threshold < np.inf))
        objective = self.objective.under(threshold)
        found = objective.climb(state, self.most, ROUGH_TOLERANCE, self.advance)
        self.unfinished += not found.converged
        return found

    def candidates(self) -> Iterator[Candidate]:
        """Yield the pattern without DIF, and then those of ever weaker penalties."""
        free, responses = self.free, self.objective.model.design.counts.sum(axis=-1)
        usual = responses[free].mean() if free.any() else 1.0
        # In proportion to the noise in each effect's derivative, so as not to favour large groups.
        weight, state = np.where(free, np.sqrt(responses / usual), np.inf), self.plain.state
        strongest = float(np.abs(self.objective.pull(state) / weight).max())
        plain = _Refit(free & False, state, self.plain.bound)
        yield Candidate(strongest, plain.pattern[None], lambda: plain)
        if not free.any():
            return
        weakest = min(_WEAKEST * np.sqrt(usual), strongest)
        for strength in np.geomspace(strongest, weakest, STEPS)[1:]:
            state = self._climb(state, strength * weight).state
            yield Candidate(strength, (state.dif != 0)[None], partial(self._refit, state))

    def _refit(self, state: GroupedState) -> _Refit:
        found = self._climb(state, np.where(state.dif != 0, 0, np.inf))
        return _Refit(state.dif != 0, found.state, found.bound)


def _sandwich(
    sparse: DIF,
    objective: GroupedObjective,
    vector: np.ndarray,
    state: GroupedState,
    on_bound: np.ndarray,
) -> Covariance:
    """Return the sandwich covariance, from each group's information and gradient's covariance."""
    each = zip(objective.parts, sparse.within(vector), objective.within(state), strict=True)
    sandwiches = [sandwich(part, values, part.settled(at)[1]) for part, values, at in each]
    information, variance = (
        joined_information(sparse.within_chain(vector), enumerate(side))
        for side in zip(*sandwiches, strict=True)
    )
    prior = np.diag(sparse.penalty.precision)
    return Covariance.inverse_of(information + prior, on_bound, variance + prior)
