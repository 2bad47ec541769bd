"""`pm.sample` driving a fiducial step, and the checks of its draws."""

import warnings
from multiprocessing import current_process
from typing import Any

import numpy as np
import pymc as pm
from pymc.sampling.parallel import ParallelSamplingError
from scipy.special import expit

from ...posteriors.format import FIDUCIAL, Outcome
from ...zoo.compat import without_c
from ...zoo.errors import InputError, ItemzooWarning, listing
from ...zoo.graded import Graded
from ...zoo.marginal.quadrature import rule_for
from ...zoo.model import Variables
from ..chains import convergence_problems, finished
from ..run import Run
from .base import VertexStep

# The box shapes a 95% interval when more than this share of the draws is in its outer tenth.
_SHARE_NEAR_BOUND = 0.025

# Nobody is in a phantom category, so draws that expect responses there are held back. At this many
# expected responses, a slope is too small by about a quarter of its standard error.
_PHANTOM_RESPONSES = 0.5


def drive(kind: Any, model: Graded, settings: Run, tune: int, **options: Any) -> Outcome:
    settings.check_size(len(model.item_of_parameter), tune)
    if model.own_priors:  # they play no part, and one could forbid a draw
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ItemzooWarning)  # the user's own model gave them
            model = Graded(model.data, **model.factors.declaration)
    step = kind(model, **options)
    trace = _sample(step, model, settings, tune)
    posterior, stats = finished(settings, trace)
    draws = model.orient(model.variables_in(posterior))
    unconverged, cramped = (
        convergence_problems(draws) + step._pilot.problems,
        _near_bound(model, draws, step.bound),
    )
    return Outcome(
        FIDUCIAL,
        draws,
        sample_stats=stats,
        converged=not unconverged,
        on_bound=bool(cramped),
        problems=unconverged + cramped + _tied(model, draws),
        chosen={"sweeps": step.sweeps},
    )


def _sample(step: VertexStep, model: Graded, settings: Run, tune: int) -> Any:
    total = settings.chains * (tune + settings.draws)
    try:
        with without_c(), settings.bar(step.name, total) as advance:
            return pm.sample(
                settings.draws,
                tune=tune,
                chains=settings.chains,
                cores=1 if current_process().daemon else settings.cores,  # a daemon cannot fork
                random_seed=settings.seed,
                step=step,
                model=model.pymc,
                quiet=True,
                compute_convergence_checks=False,
                callback=lambda trace, draw: advance(),
            )
    except (ParallelSamplingError, RuntimeError) as error:  # PyMC wraps what a worker raised
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise


def _near_bound(model: Graded, draws: Variables, bound: float) -> list[str]:
    values = np.concatenate(list(draws.values()), axis=-1)
    share = (np.abs(values) > 0.9 * bound).mean(axis=(0, 1)).max(axis=-1)
    slopes = np.quantile(
        np.linalg.norm(draws["slope"], axis=-1), np.linspace(0.025, 0.975, 20), axis=(0, 1)
    )
    node, log_weight = rule_for(slopes.max() ** 2 / 3)
    outside = 2 * expit(slopes[..., None] * node - bound) @ np.exp(log_weight)
    phantoms = model.data.counts.sum(axis=1) * outside.mean(axis=0)
    held = np.flatnonzero((share > _SHARE_NEAR_BOUND) | (phantoms > _PHANTOM_RESPONSES))
    items = listing(model.data.items[item] for item in held)
    message = (
        f"The bound of {bound:g} holds back the draws of {items}: their estimates may be too near "
        "zero and their intervals too short. Raise `bound`; if the estimates rise with it, the "
        "data do not limit them, as with duplicated items."
    )
    return [message] if len(held) else []


def _tied(model: Graded, draws: Variables) -> list[str]:
    tied = np.isneginf(model.unconstrain(draws)).any(axis=(0, 1))
    message = (
        f"A middle category of {model.items_of(tied)} has very few responses, so some draws "
        "tie its intercepts. Those persons' log-likelihood is then minus infinity: `compare` "
        "allows for that, but ArviZ's own LOO gives NaN."
    )
    return [message] if tied.any() else []
