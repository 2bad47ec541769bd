"""The posterior of a private table's probabilities, by nutpie."""

import numpy as np
from scipy.special import expit, log_expit, softmax

from ..posteriors.format import Outcome
from ..zoo.models.private.model import PrivateTable
from .no_u_turn import outcome_of, trajectories
from .run import Run


def run(
    model: PrivateTable, settings: Run, *, tune: int = 500, target_accept: float = 0.9
) -> Outcome:
    settings.check_size(len(model.prior), tune, least_tune=1)
    density = Density(model)
    serial = settings._replace(cores=1)  # the density holds the interpreter's lock
    points, stats = trajectories(
        density, density.start, len(model.prior), serial, tune, target_accept
    )
    sizes = density.sizes(points)
    return outcome_of({"probability": sizes / sizes.sum(axis=-1, keepdims=True)}, stats)


class Density:
    """The graph's posterior, with the probabilities written as positive sizes over their sum.

    The sum gets a gamma distribution as wide as the cells' own errors make it, which leaves the
    sizes nearly independent. Each is a softplus: logarithmic near zero, and linear further out,
    where on a log scale the noise's tail would be a cliff.
    """

    def __init__(self, model: PrivateTable) -> None:
        self.prior, self.likelihood = model.prior, model.likelihood
        weights, steps = softmax(self.likelihood.log_chance, axis=1), self.likelihood.steps
        mean = weights @ steps
        noise = (weights * (steps - mean[:, None]) ** 2).sum(axis=1)
        size = self.likelihood.lowest + mean + self.prior
        self.unit = np.sqrt(size + noise)
        self.rate = size.sum() / (size + noise).sum()
        self.shape = size.sum() * self.rate + 1
        centre = size / self.unit
        self.centre, self.start = centre + np.log(-np.expm1(-centre)), np.zeros(len(size))

    def sizes(self, point: np.ndarray) -> np.ndarray:
        return self.unit * np.maximum(np.logaddexp(0, self.centre + point), 1e-300)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        x, sizes = self.centre + point, self.sizes(point)
        whole, slope = sizes.sum(), expit(x)
        log_share = np.log(sizes / whole)
        loglik, expected = self.likelihood(log_share)
        power = self.shape - len(x)
        value = loglik + (self.prior - 1) @ log_share + power * np.log(whole) - self.rate * whole
        by_log_share = expected + self.prior - 1
        by_size = by_log_share / sizes + (power - by_log_share.sum()) / whole - self.rate
        return value + log_expit(x).sum(), by_size * self.unit * slope + 1 - slope
