"""A population with so few attributes that its profiles are listed.

Each profile has a free share, or the shares follow a log-linear model.
"""

import numpy as np
from scipy.special import softmax

from ...zoo.data.responses import Cells
from ...zoo.models.diagnosis.classes import Classes
from ...zoo.models.diagnosis.profiles import LogLinear
from ...zoo.models.diagnosis.rules import patterns, to_bits
from .rows import Item, Particles, from_counts

MOST_LISTED = 6
_SETTLED = 0.01  # in log-likelihood
_MOST_STEPS = 40
_PRIOR_PERSONS = 0.01  # in each profile, so that an empty one can fill again


class Listed:
    exact = True

    def __init__(self, y: np.ndarray, size: int, form: str = "free") -> None:
        self.size, self.form, self.share = size, form, np.full(2**size, 0.5**size)
        main, pairs = np.hsplit(LogLinear(size).features, [size])
        more = {"independent": pairs[:, :0], "one association": pairs.sum(axis=1), "pairs": pairs}
        self.designs = {name: np.c_[main, columns] for name, columns in more.items()}
        # The forms that differ for so many attributes.
        self.forms = [*list(more)[: size - 1 if size < 3 else None], "free"]
        self.observe(y)

    def observe(self, y: np.ndarray) -> None:
        """Take these responses in place of any others."""
        self.classes = Classes(Cells.from_codes(y), y.shape[1])

    def adopt(self, particles: Particles) -> None:
        profile, weight = map(np.ravel, particles)
        self._count(np.bincount(profile, weight, len(self.share)))

    def improve(self, items: list[Item]) -> list[Item]:
        """Fit the items and the shares by EM."""
        seen, last = patterns(to_bits([item.row for item in items], self.size)), -np.inf
        is_in = seen[..., None] == np.arange(seen.max() + 1)  # items x profiles x patterns
        x = np.zeros((len(items), seen.max() + 1, max(item.design.shape[1] for item in items)))
        for padded, item in zip(x, items, strict=True):
            padded[*map(slice, item.design.shape)] = item.design
        success = np.array([np.resize(item.success, x.shape[1]) for item in items])
        for _ in range(_MOST_STEPS):
            counts = self.classes.counts(np.take_along_axis(success, seen, 1), self.share)
            success = from_counts(x, success, np.stack(counts[1:3], axis=1) @ is_in)
            self._count(counts.members)
            if counts.loglik < last + _SETTLED:
                break
            last = counts.loglik
        return [Item(*i[:2], s[: len(i.success)]) for i, s in zip(items, success, strict=True)]

    def particles(self, items: list[Item], count: int) -> Particles:
        """Return the exact posteriors, whatever the `count`."""
        weight = self.classes.posterior(self._table(items), self.share)[self.classes.of_person]
        return Particles(np.tile(np.arange(len(self.share)), (len(weight), 1)), weight)

    def fit(self, items: list[Item]) -> tuple[float, int]:
        """Return the log-likelihood, and the population's number of parameters."""
        count = len(self.share) - 1 if self.form == "free" else self.designs[self.form].shape[1]
        return self.classes.counts(self._table(items), self.share).loglik, count

    def _count(self, members: np.ndarray) -> None:
        """Set the shares from expected counts: under a form, by a step of Newton's method."""
        seen = (members + _PRIOR_PERSONS) / (members + _PRIOR_PERSONS).sum()
        if (x := self.designs.get(self.form)) is None:
            self.share = seen
            return
        centred, logs = x - self.share @ x, np.log(self.share)
        information = centred.T * self.share @ centred + 1e-9 * np.eye(x.shape[1])
        now = np.linalg.solve(information, (self.share * logs) @ centred)
        step = np.linalg.solve(information, seen @ centred)
        self.share = softmax(x @ (now + step / max(1, np.abs(x @ step).max() / 2))) + 1e-300

    def _table(self, items: list[Item]) -> np.ndarray:
        seen = patterns(to_bits([item.row for item in items], self.size))
        return np.array([item.success[at] for item, at in zip(items, seen, strict=True)])
