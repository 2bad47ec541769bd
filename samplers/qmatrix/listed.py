"""A population with so few attributes that its profiles are listed.

Each profile has a free share, or the shares follow a log-linear model.
"""

from functools import cache

import numpy as np
from scipy.special import softmax

from ...zoo.data.responses import Cells
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.rules import bits, patterns
from .rows import Item, Particles, as_matrix, from_counts

MOST_LISTED = 6
FORMS = ("independent", "one association", "pairs", "free")
_SETTLED = 0.01  # in log-likelihood
_MOST_STEPS = 40
_PRIOR_PERSONS = 0.01  # in each profile, so that an empty one can fill again


@cache
def _features(form: str, size: int) -> np.ndarray:
    """Return the profiles x coefficients design of a log-linear form."""
    centred, (one, other) = bits(size) - 0.5, np.triu_indices(size, 1)
    pairs = centred[:, one] * centred[:, other]
    more = {"independent": pairs[:, :0], "one association": pairs.sum(axis=1), "pairs": pairs}
    return np.c_[centred, more[form]]


def forms_for(size: int) -> tuple[str, ...]:
    """Return the forms that differ for so many attributes."""
    return FORMS if size > 2 else FORMS[::3] if size > 1 else FORMS[3:]


class Listed:
    exact = True

    def __init__(self, y: np.ndarray, n_attributes: int, form: str = "free") -> None:
        self.n_attributes, self.form = n_attributes, form
        self.classes = Classes(Cells.from_codes(y), y.shape[1])
        self.share = np.full(2**n_attributes, 0.5**n_attributes)

    def adopt(self, particles: Particles) -> None:
        self._count(
            np.bincount(particles.profile.ravel(), particles.weight.ravel(), len(self.share))
        )

    def improve(self, items: list[Item]) -> list[Item]:
        """By EM."""
        seen, last = self._patterns(items), -np.inf
        for _ in range(_MOST_STEPS):
            counts = self.classes.counts(_table(items, seen), self.share)
            items = [
                from_counts(item, np.bincount(at, wrong), np.bincount(at, right))
                for item, at, wrong, right in zip(items, seen, *counts[1:3], strict=True)
            ]
            self._count(counts.members)
            if counts.loglik < last + _SETTLED:
                break
            last = counts.loglik
        return items

    def particles(self, items: list[Item], count: int) -> Particles:
        """Exact, whatever the `count`."""
        table, everyone = _table(items, self._patterns(items)), len(self.classes.frequency)
        weight = self.classes.posterior(table, self.share, slice(0, everyone))
        weight = weight[self.classes.of_person]
        return Particles(np.tile(np.arange(len(self.share)), (len(weight), 1)), weight)

    def for_persons(self, y: np.ndarray) -> "Listed":
        """Return the same population, with other responses."""
        other = Listed(y, self.n_attributes, self.form)
        other.share = self.share
        return other

    def fit(self, items: list[Item]) -> tuple[float, int]:
        """Return the log-likelihood, and the population's number of parameters."""
        size, table = self.n_attributes, _table(items, self._patterns(items))
        count = 2**size - 1 if self.form == "free" else _features(self.form, size).shape[1]
        return self.classes.counts(table, self.share).loglik, count

    def _count(self, members: np.ndarray) -> None:
        """Set the shares from expected counts: under a form, by a step of Newton's method."""
        seen = (members + _PRIOR_PERSONS) / (members + _PRIOR_PERSONS).sum()
        if self.form == "free":
            self.share = seen
            return
        x = _features(self.form, self.n_attributes)
        centred, logs = x - self.share @ x, np.log(self.share)
        curvature = centred.T * self.share @ centred + 1e-9 * np.eye(x.shape[1])
        now = np.linalg.solve(curvature, (self.share * logs) @ centred)
        step = np.linalg.solve(curvature, seen @ centred)
        self.share = softmax(x @ (now + step / max(1, np.abs(x @ step).max() / 2))) + 1e-300

    def _patterns(self, items: list[Item]) -> np.ndarray:
        return patterns(as_matrix([item.row for item in items], self.n_attributes))


def _table(items: list[Item], seen: np.ndarray) -> np.ndarray:
    return np.array([item.success[at] for item, at in zip(items, seen, strict=True)])
