"""The method `cml`: conditional maximum likelihood, with Warm's estimates of the rows."""

from ...posteriors.format import Outcome
from ...zoo.models.rasch import Rasch
from ..run import Run
from . import jml


def run(
    model: Rasch, settings: Run, *, variance: str | None = None, max_iterations: int = 500
) -> Outcome:
    return jml.run(model, settings, "cml", variance=variance, max_iterations=max_iterations)
