"""What the Markov chain methods share: where to start, and whether the chains converged."""

from typing import Any

import numpy as np

from ..posteriors.diagnostics import diagnose, side_by_side
from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.blocks import Variables
from .doubts import rivalry
from .optimise import Optimiser

# Vehtari et al. (2021).
_MAX_R_HAT = 1.01
_MIN_EFFECTIVE_DRAWS = 400

PILOT_LIMIT = 8.0
_PILOT_SHARE = 0.96  # of a limit, so that chains start with asymptotes clear of 0 and 1
_PILOT_ITERATIONS = 100


def pilot(model: ItemModel) -> tuple[np.ndarray, list[str]]:
    """Return an oriented vector near the likelihood's highest mode, with moderate slopes; and any
    problems about other modes, which chains from one start do not reveal."""
    if model.unidentified():
        return model.starts()[0], []
    limits = model.layout.limits
    limits = np.where(np.isfinite(limits), np.minimum(_PILOT_SHARE * limits, PILOT_LIMIT), np.inf)
    optimiser = Optimiser(model.likelihood(), _PILOT_ITERATIONS, rough=True, limits=limits)
    best, *others = optimiser.highest(model.starts())
    return model.oriented(best.vector), rivalry(model, best, others)[0]


def convergence_problems(draws: Variables, stats: Any = ()) -> list[str]:
    """Return what the draws, and any statistics of a gradient sampler, say against a run."""
    found, problems = diagnose(side_by_side(list(draws.values()))), []
    r_hat = found["r_hat"].max()
    effective = np.minimum(found["ess_bulk"], found["ess_tail"]).min()
    if not (r_hat <= _MAX_R_HAT and effective >= _MIN_EFFECTIVE_DRAWS):
        problems.append(
            f"The chains may not have converged: the largest R-hat is {r_hat:.3f} (wanted: at most "
            f"{_MAX_R_HAT}) and the fewest effective draws are {effective:.0f} (wanted: at least "
            f"{_MIN_EFFECTIVE_DRAWS}). Raise `draws`."
        )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        problems.append(f"{count} transitions diverged. Raise `target_accept` towards 1.")
    return problems
