"""The method ``fiducial``: `pm.sample` driving the fiducial step."""

import warnings

import numpy as np
import pymc as pm

from ...posteriors.format import FIDUCIAL, Outcome
from ...zoo.compat import without_c
from ...zoo.errors import ItemzooWarning, listing
from ...zoo.graded import Graded
from ...zoo.model import Variables
from ..chains import convergence_problems, finished
from ..run import Run
from .step import BOUND, SWEEPS, FiducialStep

CHAINS = 4

# The box shapes a 95% interval when more than this share of the draws is in its outer tenth.
_SHARE_NEAR_BOUND = 0.025


def run(
    model: Graded, settings: Run, *, tune: int = 250, bound: float = BOUND, sweeps: int = SWEEPS
) -> Outcome:
    settings.check_size(len(model.item_of_parameter), tune)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ItemzooWarning)  # the user's own model gave them
        model = Graded(model.data)  # priors play no part, and one could forbid a draw
    step = FiducialStep(model, bound=bound, sweeps=sweeps)
    total = settings.chains * (tune + settings.draws)
    with without_c(), settings.bar("fiducial", total) as advance:
        trace = pm.sample(
            settings.draws,
            tune=tune,
            chains=settings.chains,
            cores=settings.cores,
            random_seed=settings.seed,
            step=step,
            model=model.pymc,
            quiet=True,
            compute_convergence_checks=False,
            callback=lambda trace, draw: advance(),
        )
    posterior, stats = finished(settings, trace)
    draws = model.orient(model.variables_in(posterior))
    unconverged, cramped = convergence_problems(draws), _near_bound(model, draws, step.bound)
    return Outcome(
        FIDUCIAL,
        draws,
        sample_stats=stats,
        converged=not unconverged,
        on_bound=bool(cramped),
        problems=unconverged + cramped + _tied(model, draws),
    )


def _near_bound(model: Graded, draws: Variables, bound: float) -> list[str]:
    values = np.concatenate(list(draws.values()), axis=-1)
    share = (np.abs(values) > 0.9 * bound).mean(axis=(0, 1)).max(axis=-1)
    items = [model.data.items[item] for item in np.flatnonzero(share > _SHARE_NEAR_BOUND)]
    message = (
        f"Up to {share.max():.0%} of the draws for {listing(items)} lie on or near the bound of "
        f"{bound:g}, so their intervals depend on the `bound` option."
    )
    return [message] if items else []


def _tied(model: Graded, draws: Variables) -> list[str]:
    tied = np.isneginf(model.unconstrain(draws)).any(axis=(0, 1))
    items = [model.data.items[item] for item in np.unique(model.item_of_parameter[tied])]
    message = (
        f"A middle category of {listing(items)} has only one or two responses, so some draws tie "
        "its intercepts. Those persons' log-likelihood is then minus infinity: `compare` allows "
        "for that, but ArviZ's own LOO gives NaN."
    )
    return [message] if items else []
