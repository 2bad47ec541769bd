"""The method `ml1`: marginal maximum likelihood, and then the shift of the estimate and draws."""

from ...posteriors.format import Outcome
from ...zoo.models.dif import DIF
from .. import ml
from ..run import Run
from .condition import doubts
from .shift import shifted

CHAINS = 1
DRAWS = 10_000  # they give the p-values, none of which is below 1 / (1 + draws)


def run(model: DIF, settings: Run, *, max_iterations: int = ml.MAX_ITERATIONS) -> Outcome:
    outcome = ml.run(model, settings, max_iterations=max_iterations)
    assert outcome.estimate
    centre, draws = shifted(model, outcome.estimate.variables), shifted(model, outcome.draws)
    errors, moved = outcome.estimate.errors, draws.keys() & model.inferred_from_draws("ml1")
    errors |= {name: draws[name].std(axis=(0, 1)) + 0 * errors[name] for name in moved}  # NaN stays
    return outcome._replace(
        draws=draws,
        estimate=outcome.estimate._replace(variables=centre, errors=errors),
        problems=[*outcome.problems, *doubts(model, centre, draws)],
        on_demand=True,
    )
