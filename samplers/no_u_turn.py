"""nutpie on a log density that is a Python function of one flat point."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from nutpie import sample
from nutpie.compiled_pyfunc import from_pyfunc

from ..posteriors.format import POSTERIOR, Outcome
from ..zoo.parameters.blocks import Variables
from ..zoo.runtime.compat import arviz_defaults, nutpie_low_rank, result_groups
from .chains import convergence_problems
from .run import Run

LogDensity = Callable[[np.ndarray], tuple[float, Any]]  # with its gradient

JITTER = 0.3

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def trajectories(
    logp: LogDensity,
    start: np.ndarray,
    size: int,
    settings: Run,
    tune: int,
    target_accept: float,
    low_rank: bool = False,
    jitter: Any = JITTER,
) -> tuple[np.ndarray, xr.Dataset]:
    """Return the first `size` values of each point, by chain and draw, and the sampler's
    statistics. Chains begin within `jitter` of `start`."""
    compiled = from_pyfunc(
        len(start),
        make_logp_fn=lambda: logp,
        make_expand_fn=lambda *seeds: lambda point: {"point": point[:size].copy()},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(
            start - jitter, start + jitter
        ),
    )
    with arviz_defaults():
        trace = sample(
            compiled,
            draws=settings.draws,
            tune=tune,
            chains=settings.chains,
            cores=min(settings.cores, settings.chains),
            seed=settings.seed,
            progress_bar=settings.progress,
            save_warmup=False,
            target_accept=target_accept,
            **(nutpie_low_rank() if low_rank else {}),
        )
    groups = result_groups(trace)
    check_finished(settings, posterior := groups.get("posterior", xr.Dataset()))
    return posterior["point"].values, groups["sample_stats"][list(_STATS)].rename(_STATS)


def check_finished(settings: Run, posterior: xr.Dataset) -> None:
    """nutpie answers Ctrl-C with the draws so far, which must not pass for a whole run."""
    shape = posterior.sizes.get("chain"), posterior.sizes.get("draw")
    lasts = (last for variable in posterior.values() for last in variable.values[:, -1])
    if shape != (settings.chains, settings.draws) or any(np.isnan(last).all() for last in lasts):
        raise KeyboardInterrupt


def outcome_of(draws: Variables, stats: xr.Dataset, problems: Sequence[str] = ()) -> Outcome:
    """Return a run's outcome, which any further `problems` put in doubt."""
    found = [*convergence_problems(draws, stats), *problems]
    return Outcome(POSTERIOR, draws, not found, found, sample_stats=stats)
