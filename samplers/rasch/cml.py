"""The method `cml`: conditional maximum likelihood, with Warm's estimates of the rows."""

from ...posteriors.format import Outcome
from ...zoo.models.rasch import Rasch
from ..run import Run
from .jml import optimised

CHAINS = 1


def run(
    model: Rasch, settings: Run, *, variance: str | None = None, max_iterations: int = 500
) -> Outcome:
    return optimised(model, settings, "cml", variance, None, max_iterations)
