"""Running the chains of a fiducial step, and the checks of its draws."""

from copy import copy
from threading import Event
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from ...posteriors.format import FIDUCIAL, Outcome
from ...zoo.integration.marginal.quadrature import rule_for
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.errors import listing
from ..chains import convergence_problems
from ..run import Run
from .base import VertexStep

# The box shapes a 95% interval when more than this share of the draws is in its outer tenth.
_SHARE_NEAR_BOUND = 0.025

# Nobody is in a phantom category, so draws that expect responses there are held back. At this many
# expected responses, a slope is too small by about a quarter of its standard error.
_PHANTOM_RESPONSES = 0.5


def drive(
    kind: type[VertexStep], model: ItemModel, settings: Run, tune: int, **options: Any
) -> Outcome:
    settings.check_size(model.layout.size, tune)
    if model.chosen_priors:  # they play no part, and one could forbid a draw
        model = copy(model)  # which leaves out its graph
        model._declare_priors(None)
    step = kind(model, **options)
    vectors, stats = _sample(step, settings, tune)
    draws = {n: np.ascontiguousarray(v) for n, v in model.orient(model.constrain(vectors)).items()}
    unconverged = convergence_problems(draws) + step.rivals
    cramped = _near_bound(model, draws, step.bound)
    problems = unconverged + cramped + _tied(model, draws)
    outcome = Outcome(FIDUCIAL, draws, not unconverged, problems, bool(cramped), stats)
    return outcome._replace(chosen={"bound": step.bound, "sweeps": step.sweeps})


def _sample(step: VertexStep, settings: Run, tune: int) -> tuple[np.ndarray, xr.Dataset]:
    """Return the free vectors (chain, draw, element) and the statistics that `pm.sample` would.

    The chains run in threads, as the kernels release the interpreter's lock. PyMC's worker
    processes would import the user's script again on Windows and macOS.
    """
    stop, (dtypes,) = Event(), step.stats_dtypes

    def run_chain(rng: np.random.Generator) -> np.ndarray:
        chain, rows = copy(step), []
        rng.integers(2**30)  # PyMC spends this number on an initial point
        chain.start_chain(rng)
        for number in range(tune + settings.draws):
            if stop.is_set():
                break
            chain.tune = number < tune
            free, stats = chain.draw()
            if not chain.tune:
                rows.append(np.concatenate([*free, [stats[name] for name in dtypes]]))
            advance()
        return np.array(rows)

    total = settings.chains * (tune + settings.draws)
    with settings.bar(step.name, total) as advance, thread_pool(settings.cores) as pool:
        try:
            generators = np.random.default_rng(settings.seed).spawn(settings.chains)
            chains = np.array(list(pool.map(run_chain, generators)))
        finally:
            stop.set()
    vectors, stats = np.split(chains, [-len(dtypes)], axis=2)
    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    columns = {n: (tuple(coords), stats[..., k].astype(dtypes[n])) for k, n in enumerate(dtypes)}
    return vectors, xr.Dataset(columns, coords)


def _near_bound(model: ItemModel, draws: Variables, bound: float) -> list[str]:
    intercept = draws["intercept"].reshape(*draws["slope"].shape[:-1], -1)
    values = np.concatenate([draws["slope"], intercept], axis=-1)
    share = (np.abs(values) > 0.9 * bound).mean(axis=(0, 1)).max(axis=-1)
    steepness = np.linalg.norm(model._on_axes(draws), axis=-1)
    slopes = np.quantile(steepness, np.linspace(0.025, 0.975, 20), axis=(0, 1))
    node, log_weight = rule_for(slopes.max() ** 2 / 3)
    outside = 2 * expit(slopes[..., None] * node - bound) @ np.exp(log_weight)
    phantoms = model.data.counts.sum(axis=1) * outside.mean(axis=0)
    held = np.flatnonzero((share > _SHARE_NEAR_BOUND) | (phantoms > _PHANTOM_RESPONSES))
    items = listing(model.data.items[item] for item in held)
    return [
        f"The bound of {bound:g} holds back the draws of {items}: their estimates may be too near "
        "zero and their intervals too short. If they rise with a larger `bound`, the data do not "
        "limit them, as with duplicated items."
    ] * bool(len(held))


def _tied(model: ItemModel, draws: Variables) -> list[str]:
    tied = np.isneginf(model.unconstrain(draws)).sum(axis=(0, 1)) > 0
    return [
        f"A middle category of {model.items_of(tied)} has very few responses, so some draws "
        "tie its intercepts. Those persons' log-likelihood is then minus infinity: `compare` "
        "allows for that, but ArviZ's own LOO gives NaN."
    ] * bool(tied.any())
