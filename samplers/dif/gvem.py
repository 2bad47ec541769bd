"""`gvem` for a DIF model: the lasso's path over the effects, and a refit of the best pattern."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...posteriors.covariance import Covariance
from ...posteriors.format import Outcome
from ...zoo.integration.groups import joined_information
from ...zoo.models.dif import DIF
from ..doubts import check_model
from ..driver import Optimum, outcome_at
from ..gvem.ascent import MAX_ITERATIONS, ROUGH_TOLERANCE, Climb
from ..gvem.method import bias, problems_of
from ..gvem.sandwich import sandwich
from ..lasso_path import STEPS
from ..run import Run
from .gvem_cycle import GroupedObjective, GroupedState
from .paths import Candidate, as_declared, follow

_WEAKEST = 0.1  # strength, over the root of the responses: a quarter of a derivative's noise


def run(
    model: DIF, settings: Run, *, max_iterations: int = MAX_ITERATIONS, criterion: str = "bic"
) -> Outcome:
    check_model(model, settings, "gvem")
    objective, converged = GroupedObjective(model), list[bool]()
    with settings.bar("lasso", None) as advance:

        def climb(state: GroupedState, threshold: np.ndarray | float) -> Climb:
            under = objective.under(threshold)
            state = state._replace(dif=state.dif * (under.threshold < np.inf))
            found = under.climb(state, max_iterations, ROUGH_TOLERANCE, advance)
            converged.append(found.converged)
            return found

        starts = [*map(model.pooled.unconstrain, model.chosen_starts)] or model.pooled.starts()
        firsts = (climb(objective.first_state(vector), np.inf) for vector in starts)
        plain = max(firsts, key=lambda found: found.history[-1])
        ceiling = climb(plain.state, 0).bound
        converged[:] = [plain.converged]  # the other starts are not on the path
        candidates = _candidates(objective, plain, climb)
        chosen, path = follow(model, candidates, criterion, "bound", ceiling)
    pattern = chosen.state.dif != 0
    found = objective.under(np.where(pattern, 0, np.inf)).climb(chosen.state, max_iterations)

    sparse = model.restricted(pattern)
    turned = sparse.unconstrain(objective.variables(found.state))
    vector, on_bound = sparse.oriented(turned), np.abs(turned) >= sparse.layout.limits - 1e-9
    states, chain = objective.within(found.state), sparse.within.chain(turned)
    each = zip(objective.parts, sparse.within.vectors(turned), states, strict=True)
    sides = zip(*(sandwich(part, at, part.settled(q)[1]) for part, at, q in each), strict=True)
    prior = np.diag(sparse.penalty.precision)
    information, variance = (joined_information(chain, side) + prior for side in sides)
    signs = np.where(vector * turned < 0, -1, 1)
    covariance = Covariance.inverse_of(information, on_bound, variance).scaled(signs)

    problems = problems_of(model, found, states[model.effects.reference])
    if unfinished := converged.count(False) * found.converged:
        problems.append(f"{unfinished} fits on the path had not converged. Raise `max_iterations`.")
    attrs = sparse.likelihood().at_any(vector)
    attrs |= {"bound": found.bound, "iterations": found.iterations}
    optimum = Optimum(vector, on_bound, covariance, attrs, problems, [])
    outcome = outcome_at(sparse, optimum, settings)
    return as_declared(model, sparse, outcome, path, bias(model))


def _candidates(
    objective: GroupedObjective, plain: Climb, climb: Callable[[GroupedState, np.ndarray], Climb]
) -> Iterator[Candidate]:
    """Yield the pattern of the `plain` fit, without DIF, and then those of weaker penalties."""
    free, responses = objective.model.effects.free, objective.model.effects.responses
    usual = responses[free].mean() if free.any() else 1.0
    # In proportion to the noise in each effect's derivative, so as not to favour large groups.
    weight, state = np.where(free, np.sqrt(responses / usual), np.inf), plain.state
    strongest = float(np.abs(objective.gradient_at_zero(state) / weight).max())
    yield strongest, (state.dif != 0)[None], lambda: plain
    weakest = min(_WEAKEST * np.sqrt(usual), strongest)
    for strength in np.geomspace(strongest, weakest, STEPS)[1:] if strongest else ():
        state = climb(state, strength * weight).state
        pattern = state.dif != 0
        yield strength, pattern[None], partial(climb, state, np.where(pattern, 0, np.inf))
