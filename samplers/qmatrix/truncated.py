"""The truncated-lasso estimator of Xu and Shang (2018, supplement A.2).

Every item has all the effects of the LCDM. It needs the attributes of those that are not zero.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...zoo.data.responses import Cells
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.rules import bits, subsets
from ...zoo.runtime.compiled import cached_kernel, leaf
from ...zoo.runtime.cores import in_threads
from .search import Learned, Search, bic_prices
from .starts import components, filled

MOST_ATTRIBUTES = 7

# The lasso's weights, lambda / tau, in units of the square root of the number of persons.
_SCREENING = (0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5)
_STRENGTHS = (0.07, 0.1, 0.15, 0.22, 0.3, 0.4, 0.55, 0.75)
_TRUNCATIONS = (0.3, 0.8)  # tau, in logits
_LARGEST = 12.0  # effect
_SETTLED = 0.005  # in log-likelihood
_MOST_STEPS = 300


class Fit(NamedTuple):
    effect: np.ndarray  # items x sets of attributes
    share: np.ndarray
    loglik: float

    @property
    def q(self) -> np.ndarray:
        return ((self.effect != 0) @ bits(len(self.share).bit_length() - 1) > 0).astype(int)

    @property
    def n_parameters(self) -> int:
        return int((2 ** self.q.sum(axis=1)).sum()) + len(self.share) - 1


def learn(y: np.ndarray, size: int, given: np.ndarray | None, rng: np.random.Generator) -> Learned:
    """Return the refitted candidate with the least BIC."""
    first = components(y, size, rng) if given is None else given
    classes = Classes(Cells.from_codes(y), y.shape[1])
    root, order = np.sqrt(len(y)), bits(size).sum(axis=1)

    def barring(allowed: np.ndarray, weight: float = 0) -> np.ndarray:
        return np.where(order == 0, 0, np.where(allowed, weight, np.inf)) * np.ones((len(first), 1))

    def under(q: np.ndarray) -> np.ndarray:
        return barring((1 - q) @ bits(size).T == 0)

    effect = np.zeros((len(first), 2**size))
    effect[:, 0], effect[:, 2 ** np.arange(size)] = -1.5, 3 * first / first.sum(axis=1)[:, None]
    starts = [Fit(effect, np.full(2**size, 0.5**size), -np.inf)]
    if given is None:  # Remark 1: the sparsest main-effects model with no empty row or column
        fit = _em(classes, starts[0], barring(order == 1))
        path = in_threads(lambda s: _em(classes, fit, barring(order == 1, s * root)), _SCREENING)
        whole = [one for one in path if one.q.any(axis=0).all() and one.q.any(axis=1).all()]
        starts.append(min([*whole, fit], key=lambda one: one.q.sum()))

    def bic(one: Fit) -> float:
        return np.log(len(y)) * one.n_parameters - 2 * one.loglik

    def candidate(start: Fit, tuning: tuple[float, float]) -> Fit:
        penalised = _em(classes, start, barring(order > 0, tuning[0] * root), tuning[1])
        return _em(classes, penalised, under(penalised.q))

    # The penalty is not convex, so the best candidate starts the grid again while that helps.
    best = min((_em(classes, one, under(one.q)) for one in starts), key=bic)
    grid, last = list(product(_STRENGTHS, _TRUNCATIONS)), np.inf
    while bic(best) <= last - 1:
        last, best = bic(best), min(best, *in_threads(partial(candidate, best), grid), key=bic)
    (search := Search(y, filled(best.q, best.q), bic_prices(y, 0 * first), rng)).improve(fully=True)
    return Learned(best.q, search.inclusion(), best.loglik, best.n_parameters)


def _em(classes: Classes, fit: Fit, weight: np.ndarray, tau: float = np.inf) -> Fit:
    """With the lasso's `weight` on each effect, until that is as large as `tau`."""
    effect, share, last = np.where(np.isinf(weight), 0, fit.effect), fit.share, -np.inf
    x = subsets(len(share).bit_length() - 1)
    for _ in range(_MOST_STEPS):
        counts = classes.counts(expit((effect @ x.T).clip(-25, 25)), share)
        if abs(counts.loglik - last) < _SETTLED:
            break
        maximise(effect, counts.right, counts.right + counts.wrong, weight, tau)
        share, last = counts.members / counts.members.sum(), counts.loglik
    return Fit(effect, share, counts.loglik)


@cached_kernel
def maximise(
    effect: np.ndarray, right: np.ndarray, asked: np.ndarray, weight: np.ndarray, tau: float
) -> None:
    """The M-step, in place: a lasso, then lassos that spare the effects above `tau` (A.15)."""
    work = np.empty((2, effect.shape[1]))
    for j in range(len(effect)):
        current = weight[j]
        for _ in range(10):
            _lasso(effect[j], right[j], asked[j], current, work)
            wanted = np.where(np.abs(effect[j]) > tau, 0.0, weight[j])
            if (wanted == current).all():
                break
            current = wanted


@leaf
def _lasso(
    effect: np.ndarray, right: np.ndarray, asked: np.ndarray, weight: np.ndarray, work: np.ndarray
) -> None:
    """Coordinate descent on quadratic approximations (Friedman, Hastie and Tibshirani, 2010).

    ``profile = (profile + 1) | e`` runs through the profiles that have every attribute of e.
    """
    size, residual, variance = len(effect), work[0], work[1]
    for _ in range(20):
        residual[:] = 0  # it holds the logits first
        for e in range(size):
            profile = e
            while effect[e] and profile < size:
                residual[profile] += effect[e]
                profile = (profile + 1) | e
        for profile in range(size):
            prob = 1 / (1 + np.exp(-residual[profile]))
            # The floor keeps a step short where a probability is near 0 or 1.
            variance[profile] = asked[profile] * max(prob * (1 - prob), 0.05)
            residual[profile] = right[profile] - asked[profile] * prob
        for sweep in range(20):
            progress = 0.0
            for e in range(size):
                slope, total, profile = 0.0, 1e-9, e
                while weight[e] < np.inf and profile < size:
                    slope, total = slope + residual[profile], total + variance[profile]
                    profile = (profile + 1) | e
                free = slope + total * effect[e]
                new = np.sign(free) * min(max(abs(free) - weight[e], 0.0) / total, _LARGEST)
                step, effect[e], profile = new - effect[e], new, e
                progress += total * step**2
                while step and profile < size:
                    residual[profile] -= variance[profile] * step
                    profile = (profile + 1) | e
            if progress < 1e-4:
                if sweep == 0:
                    return
                break
