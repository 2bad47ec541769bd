"""From one start to a Q that no change of a row improves."""

from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

import numpy as np

from ...zoo.models.diagnosis.rules import bits, gains, steps
from .listed import MOST_LISTED, Listed, forms_for
from .rows import Choice, Item, Particles, Prices, as_matrix, as_rows, attributes, choose
from .sampled import Sampled

# An entry that nobody proposed has prior odds of 1 to 20. BIC alone would add a false one to about
# every 150 zeros.
ENTRY_PRICE = 2 * np.log(20)

FINAL_DRAWS = 64  # of each person's profile, where profiles are not listed

_DRAWS = 16  # the same, while rows still change
_DRAWS_TO_CLASSIFY = 400
_ROUNDS = 10
_FULLY = 6
_SLIGHT = 0.15  # the most that an attribute changes an item's success


class Assessment(NamedTuple):
    criterion: float
    loglik: float
    n_parameters: int


class Search:
    """`prices.entry` is items x attributes here."""

    def __init__(
        self,
        y: np.ndarray,
        q: np.ndarray,
        prices: Prices,
        rng: np.random.Generator,
        form: str = "free",
    ) -> None:
        """`form` is that of the population, if its profiles are listed."""
        self.y, self.prices, self.size = y, prices, q.shape[1]
        self.population: Listed | Sampled = (
            Listed(y, self.size, form) if self.size <= MOST_LISTED else Sampled(y, self.size, rng)
        )
        means = ((y == 1).sum(axis=0) + 1) / ((y >= 0).sum(axis=0) + 2)
        self.items = [
            Item(int(as_rows(row)), prices.rules[-1], _rising(mean, row.sum()))
            for row, mean in zip(q, means, strict=True)
        ]
        self.improve()

    @property
    def q(self) -> np.ndarray:
        return as_matrix([item.row for item in self.items], self.size)

    def improve(self, fully: bool = False) -> None:
        """Fit the items and the population, with Q held. Until that is done `fully`, an item may
        seem to need an attribute that only makes up for the population."""
        for _ in range(_FULLY if fully else 1):
            self.items = self.population.improve(self.items)

    def choices(self, count: int, among: Iterable[int] | None = None) -> list[Choice]:
        """Items' best rows, each with the others held, from `count` draws of each profile."""
        particles = self._oriented(self.population.particles(self.items, count))
        return [
            choose(self.y[:, j], particles, self.items[j], self._prices(j))
            for j in (range(len(self.items)) if among is None else among)
        ]

    def inclusion(self) -> np.ndarray:
        """Each entry's probability of being 1, if the other rows are right."""
        return np.array([choice.inclusion for choice in self.choices(FINAL_DRAWS)])

    def mastery(self, y: np.ndarray) -> np.ndarray:
        """Return the persons x attributes probabilities of mastery, for any responses `y`."""
        population = self.population.for_persons(y)
        population.particles(self.items, _DRAWS)  # so that any chains forget their starts
        profile, weight = population.particles(self.items, _DRAWS_TO_CLASSIFY)
        return np.transpose([((profile >> k & 1) * weight).sum(axis=1) for k in range(self.size)])

    def settle(self, rounds: int = _ROUNDS) -> None:
        """Change all rows at once until none changes."""
        for _ in range(rounds):
            self.improve()
            before, self.items = self.q, [choice.item for choice in self.choices(_DRAWS)]
            if (self.q == before).all():
                return

    def without_slight(self) -> np.ndarray:
        """Q without the entries that matter little.

        A false entry that came in early is held there by all that was fitted around it. So the
        slight ones are taken out at the end, and must earn their way back.
        """
        q = self.q
        for row, item in zip(q, self.items, strict=True):
            before, after, gained = steps(item.row.bit_count())
            most = np.zeros(item.row.bit_count())
            np.maximum.at(most, gained, np.abs(item.success[after] - item.success[before]))
            row[attributes(item.row)] = most >= min(_SLIGHT, most.max())
        return q

    def choose_population(self) -> bool:
        """Refit with each form of a listed population, keep the best, and say if it is another.

        Free shares can hide a wrong Q, which needs attributes that go together where the right
        one does not. The simpler forms make it pay for that.
        """
        if not isinstance(before := self.population, Listed):
            return False
        trials = []
        for form in forms_for(self.size):
            trials.append(trial := copy(self))
            trial.population = own = copy(before)
            own.form = form
            trial.improve()
        best = min(trials, key=Search.assessed)
        self.items, self.population = best.items, best.population
        return forms_for(self.size)[trials.index(best)] != before.form

    def assessed(self) -> Assessment:
        prices = sum(self._prices(j).of(item) for j, item in enumerate(self.items))
        own = sum(item.n_parameters for item in self.items)
        loglik, count = self.population.fit(self.items)
        return Assessment(prices + self.prices.parameter * count - 2 * loglik, loglik, own + count)

    def _prices(self, j: int) -> Prices:
        return self.prices._replace(entry=self.prices.entry[j])

    def _oriented(self, particles: Particles) -> Particles:
        """Call mastery that side of each attribute which raises success."""
        total = np.zeros(self.size)
        for item in self.items:
            total[attributes(item.row)] += gains(item.success, item.row.bit_count())
        if not (turned := int(as_rows(total < 0))):
            return particles
        for j, item in enumerate(self.items):
            own = sum(1 << place for place, k in enumerate(attributes(item.row)) if total[k] < 0)
            self.items[j] = item._replace(success=item.success[np.arange(len(item.success)) ^ own])
        self.population.adopt(particles := particles._replace(profile=particles.profile ^ turned))
        return particles


def _rising(mean: float, size: int) -> np.ndarray:
    reach = 0.7 * min(mean, 1 - mean)
    return mean + reach * (2 * bits(size).sum(axis=1) - size) / max(size, 1)
