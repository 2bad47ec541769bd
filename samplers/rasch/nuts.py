"""The Rasch model's posterior, by nutpie on the compiled likelihood."""

from collections.abc import Callable

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.integration.joint import likelihood, mean_abilities, sums_by
from ...zoo.models.rasch import Rasch
from ..no_u_turn import outcome_of, trajectories
from ..run import Run
from .bias import short_test


def run(model: Rasch, settings: Run, *, tune: int = 500, target_accept: float = 0.8) -> Outcome:
    component = model.links.component
    settings.check_size(len(component), tune, least_tune=1)
    points, stats = trajectories(
        log_density(model), model.start(), len(component), settings, tune, target_accept
    )
    means = mean_abilities(model.centred_on, model.n_persons) @ points.reshape(-1, len(component)).T
    points -= means.T.reshape(*points.shape[:2], -1)[..., component]
    points[..., component < 0] = np.nan
    return outcome_of(model.split(points), stats)


def finished(model: Rasch, outcome: Outcome) -> Outcome:
    """Blank the persons and items that have no response, and warn of a short test."""
    points = np.concatenate([outcome.draws[name] for name in model.dims], axis=-1)
    points[..., model.links.component < 0] = np.nan
    points[..., model.is_fixed] = model.start()[model.is_fixed]
    bias = short_test(model, "nuts")
    return outcome._replace(draws=model.split(points), problems=[*outcome.problems, *bias])


def log_density(model: Rasch) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """Return the graph's posterior, apart from each component's level, which is taken out of every
    draw.

    Only the priors hold that level, so loosely that trajectories would be long. It is integrated
    out of them, and gets a normal distribution as narrow as the likelihood is in other directions.
    Fixed items set the level instead. The likelihood ignores their places in a point.
    """
    cells, part, live = model.data.cells, model.links.component, model.links.component >= 0
    (mean, sd), start, is_free = model.prior_by_node, model.start(), ~model.is_fixed
    precision, has_level = sd**-2.0, live & (not model.fixed)
    share = precision / sums_by(part, precision, part) * has_level
    pin = (likelihood(cells, start, live)[2] + precision) * has_level
    pin /= np.sqrt(np.where(has_level, sums_by(part, pin, part), 1))

    def logp(point: np.ndarray) -> tuple[float, np.ndarray]:
        loglik, gradient, *_ = likelihood(cells, np.where(is_free, point, start), live)
        gradient *= is_free
        away = point - mean - sums_by(part, share * (point - mean), part)
        held = pin * sums_by(part, pin * point, part)
        return loglik - (precision @ away**2 + held @ point) / 2, gradient - precision * away - held

    return logp
