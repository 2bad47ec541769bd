"""From one start to a Q that no change of a row improves."""

from collections.abc import Callable, Iterable
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...zoo.models.diagnosis.rules import MOST_FOR_AN_ITEM, bits, from_bits, gains, to_bits
from ...zoo.runtime.errors import InputError, one_of
from .listed import MOST_LISTED, Listed
from .rbm import means_of
from .rows import ROW_RULES, Choice, Item, Particles, Prices, attributes, choose
from .sampled import Sampled

MOST_ATTRIBUTES = 60  # a profile is a 64-bit number
# An entry that nobody proposed has prior odds of 1 to 20. BIC alone would add a false one to about
# every 150 zeros.
ENTRY_PRICE = 2 * np.log(20)

FINAL_DRAWS = 64  # of each person's profile, where profiles are not listed

_DRAWS = 16  # the same, while rows still change
_DRAWS_TO_CLASSIFY = 400
_ROUNDS = 10
_FULLY = 6
_SMALL = 0.15  # the most that an attribute changes an item's success


# From persons x items codes to persons x attributes probabilities, under their columns' names.
Classifier = Callable[[np.ndarray], dict[str, np.ndarray]]


class Learned(NamedTuple):
    """What each method of `learn_q` returns for one number of attributes."""

    q: np.ndarray
    support: np.ndarray  # for a 1
    loglik: float = np.nan
    n_parameters: int = 0
    classifier: Classifier | None = None
    doubts: tuple[str, ...] = ()


def bic_prices(y: np.ndarray, proposed: np.ndarray, rule: str | None = None) -> Prices:
    """Return BIC's price of a parameter, and one for each entry that is not `proposed`."""
    if isinstance(rule, str):
        rule = "gdina" if rule.lower() == "lcdm" else rule.lower()
    rules = ROW_RULES if rule is None else (one_of("rule", rule, ROW_RULES),)
    return Prices(np.log(len(y)), ENTRY_PRICE * (1 - proposed), rules)


class Search:
    """`prices.entry` is items x attributes here. `form` is that of a `Listed` population."""

    score = np.inf  # what `best` compares whole searches by

    def __init__(
        self, y: np.ndarray, q: np.ndarray, prices: Prices, rng: Generator, form: str = "free"
    ) -> None:
        self.y, self.prices, self.size = y, prices, q.shape[1]
        if self.size > MOST_ATTRIBUTES or q.sum(axis=1).max() > MOST_FOR_AN_ITEM:
            raise InputError(
                f"A Q-matrix may have at most {MOST_ATTRIBUTES} attributes here, and "
                f"{MOST_FOR_AN_ITEM} for one item."
            )
        self.population: Listed | Sampled = (
            Listed(y, self.size, form) if self.size <= MOST_LISTED else Sampled(y, self.size, rng)
        )
        self.items = []
        for row, mean, size in zip(from_bits(q).tolist(), means_of(y, 1), q.sum(1), strict=True):
            rise = 0.7 * min(mean, 1 - mean) * (2 * bits(size).sum(axis=1) - size) / max(size, 1)
            self.items.append(Item(row, prices.rules[-1], mean + rise))
        self.improve()

    @property
    def q(self) -> np.ndarray:
        return to_bits([item.row for item in self.items], self.size)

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

    def classify(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """Return the probabilities of mastery for any responses `y`, as a `Classifier`."""
        (population := copy(self.population)).observe(y)
        population.particles(self.items, _DRAWS)  # so that any chains forget their starts
        profile, weight = population.particles(self.items, _DRAWS_TO_CLASSIFY)
        mastery = [((profile >> k & 1) * weight).sum(axis=1) for k in range(self.size)]
        return {"estimate": np.transpose(mastery)}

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
            most = np.maximum(item.rises, item._replace(success=1 - item.success).rises)
            row[attributes(item.row)] = most >= min(_SMALL, most.max())
        return q

    def choose_population(self) -> bool:
        """Refit with each form of a listed population, keep the best, and say if it is another.

        Free shares can hide a wrong Q, which needs attributes that go together where the right
        one does not. The simpler forms make it pay for that.
        """
        if not isinstance(before := self.population, Listed):
            return False
        trials = {form: copy(self) for form in before.forms}
        for form, trial in trials.items():
            trial.population = population = copy(before)
            population.form = form
            trial.improve()
        best = min(trials, key=lambda form: trials[form].criterion())
        self.items, self.population = trials[best].items, trials[best].population
        return best != before.form

    def criterion(self) -> float:
        """Return the deviance plus the prices of all parameters and entries."""
        loglik, count = self.population.fit(self.items)
        prices = sum(self._prices(j).of(item) for j, item in enumerate(self.items))
        return prices + self.prices.parameter * count - 2 * loglik

    def _prices(self, j: int) -> Prices:
        return self.prices._replace(entry=self.prices.entry[j])

    def _oriented(self, particles: Particles) -> Particles:
        """Call mastery that side of each attribute which raises success."""
        total = np.zeros(self.size)
        for item in self.items:
            total[attributes(item.row)] += gains(item.success, item.row.bit_count())
        if not (turned := int(from_bits(total < 0))):
            return particles
        for j, item in enumerate(self.items):
            flip = from_bits(total[attributes(item.row)] < 0)
            self.items[j] = item._replace(success=item.success[np.arange(len(item.success)) ^ flip])
        self.population.adopt(particles := particles._replace(profile=particles.profile ^ turned))
        return particles
