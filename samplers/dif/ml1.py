"""The method `ml1`: marginal maximum likelihood, and then the shift of the estimate and draws."""

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.models.dif import DIF
from .. import ml
from ..driver import Optimum, approximation_at
from ..run import Run
from .condition import doubts
from .paths import carried
from .shift import shifted

DRAWS = 10_000  # they give the p-values, none of which is below 1 / (1 + draws)


def unshifted(model: DIF, settings: Run, max_iterations: int) -> Outcome:
    """Return the fit with the focal groups' means at 0, where their effects include the gaps."""
    outcome = ml.run(free := model.for_priors(), settings, max_iterations=max_iterations)
    if free is not model:
        assert outcome.estimate
        vector = model.unconstrain(outcome.estimate.variables)
        attrs = outcome.estimate.attrs | {"n_parameters": len(vector)}
        at = vector, np.zeros(len(vector), bool), carried(model, free, outcome.estimate)
        held = approximation_at(model, Optimum(*at, attrs, [], []), settings)
        outcome = outcome._replace(draws=held.draws, estimate=held.estimate)
    return outcome._replace(on_demand=True)


def run(model: DIF, settings: Run, *, max_iterations: int = ml.MAX_ITERATIONS) -> Outcome:
    outcome = unshifted(model, settings, max_iterations)
    assert outcome.estimate
    centre, draws = shifted(model, outcome.estimate.variables), shifted(model, outcome.draws)
    errors, moved = outcome.estimate.errors, draws.keys() & model.inferred_from_draws("ml1")
    errors |= {name: draws[name].std(axis=(0, 1)) + 0 * errors[name] for name in moved}  # NaN stays
    estimate = outcome.estimate._replace(variables=centre, errors=errors)
    problems = [*outcome.problems, *doubts(model, centre, errors)]
    return outcome._replace(draws=draws, estimate=estimate, problems=problems)
