"""`nuts` for a DIF model: without anchors, each posterior draw is shifted."""

from functools import wraps
from typing import Any

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.models.dif import DIF
from .. import nuts
from ..run import Run
from .condition import doubts
from .shift import shifted


@wraps(nuts.run)
def run(model: DIF, settings: Run, **options: Any) -> Outcome:
    outcome = nuts.run(model, settings, **options)
    if model.anchored:
        return outcome
    draws = shifted(model, outcome.draws)
    centre = {name: np.median(values, axis=(0, 1)) for name, values in draws.items()}
    return outcome._replace(
        draws=draws, problems=[*outcome.problems, *doubts(model, centre, draws)]
    )
