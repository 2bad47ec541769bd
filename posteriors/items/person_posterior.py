"""The posterior of each person's abilities: its moments, its quantiles, and draws from it.

It is a mixture over draws of the items and the population. One factor is integrated on a common
grid, and several on each person's own nodes. A large fit is linearised around its estimates.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...zoo.data.responses import Responses
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS, MAX_LARGE_FACTORS
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import checked_cores, thread_pool
from ...zoo.runtime.progress import counted
from ..fitted import Fitted
from ..intervals import spread_evenly, wald
from ..low_rank import LowRank
from ..rotation import Rotation
from .adaptive import Adaptive, sample_by_metropolis
from .linearised import Joint, deviations, linearised
from .on_a_grid import OnAGrid, sample_on_a_grid
from .populations import RootOf, anchored, each_draw, measured_at

MOST_DRAWS = 400

_PILOT_PERSONS, _FEWEST_DRAWS = 200, 16
_MONTE_CARLO_ERROR = 0.01  # of a score, in its own standard errors


class PersonPosterior(NamedTuple):
    model: Any  # an item model or `DIF`, with the population
    persons: Responses  # with their weights, groups and covariates
    centre: Variables  # the estimate
    root_of: RootOf  # gives the factors that are reported
    draws: Variables | None = None  # along one leading dimension; None takes `centre` as known
    covariance: LowRank | None = None  # a large fit's, in place of draws

    @classmethod
    def of(
        cls, fitted: Fitted, persons: Responses, rotation: str | None, most: int | None = MOST_DRAWS
    ) -> "PersonPosterior":
        """Use the draws that scores need, up to `most`. None takes the estimate as known."""
        found = cls(fitted.model, persons, fitted.centre(), Rotation(fitted, rotation).axes)
        if most is None:
            return found
        if fitted.is_low_rank:
            return found._replace(covariance=LowRank.of(fitted.model, fitted.estimate))
        sizes = fitted.groups["posterior"].sizes
        if (most := min(most, sizes["chain"] * sizes["draw"])) > _FEWEST_DRAWS:
            # Judged on the fitted persons, so that a score does not depend on who else is scored.
            pilot = found._replace(persons=fitted.model.data, draws=fitted.draws(_FEWEST_DRAWS))
            needed = np.ceil(pilot._share_between_draws() / _MONTE_CARLO_ERROR**2)
            most = int(np.clip(needed, _FEWEST_DRAWS, most))
        return found._replace(draws=fitted.draws(most))

    def summary(
        self, rows: np.ndarray, prob: float, cores: int | None = None, progress: bool = False
    ) -> np.ndarray:
        """Return rows x factors x (mean, standard deviation, lower, upper), for some persons."""
        if self._is_linearised:
            joint = self.moments(rows)
            return np.stack(list(wald(joint.mean, joint.errors(), prob).values()), axis=-1)
        values = np.empty((len(rows), self.model.n_factors, 4))
        with thread_pool(checked_cores(cores)) as pool:
            for at, firsts, rule in self._by_group(rows):
                parts = pool.map(partial(rule.summary, prob=prob), firsts)
                found = np.concatenate(list(counted(parts, "Scores", len(firsts), progress)))
                values[at] = found[rule.of_person]
        return values

    def moments(self, rows: np.ndarray, draws: Variables | None = None) -> Joint:
        """Return the means of `summary`, with the covariance within and between some persons.

        A sum over many persons needs more `draws` for its variance than a single score does.
        """
        model, size = self.model, self.model.n_factors
        if self._is_linearised:
            cells = self.persons.cells.of(rows)
            return linearised(model, self.centre, self.covariance, cells, self.root_of)
        source = self._replace(draws=draws or self.draws)
        within = np.empty((len(rows), size, size))
        means = np.empty((len(rows), size, source._n_draws))
        for at, firsts, rule in source._by_group(rows):
            found = map(np.concatenate, zip(*map(rule.moments, firsts), strict=True))
            means[at], within[at] = (values[rule.of_person] for values in found)
        return Joint(self.summary(rows, 0.5)[..., 0], within, deviations(means.T).T)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Return persons x factors x draws abilities of the model's persons, one for each draw."""
        model, draws = self.model, self._draws
        each = [{name: draws[name][k] for name in draws} for k in range(self._n_draws)]
        if model.n_factors == 1:
            return sample_on_a_grid(model, each, rng)
        values = np.empty((len(self.persons.persons), model.n_factors, len(each)))
        for number, variables in enumerate(each):
            for part in measured_at(model, variables, self.persons, self.root_of):
                values[part.rows, :, number] = sample_by_metropolis(part, rng)
        return values

    @property
    def _is_linearised(self) -> bool:
        is_huge = len(self.model.data.items) > MAX_DENSE_ITEMS
        return self.covariance is not None or (
            is_huge and self.model.n_factors <= MAX_LARGE_FACTORS
        )

    @property
    def _draws(self) -> Variables:
        return self.draws or {name: values[None] for name, values in self.centre.items()}

    @property
    def _n_draws(self) -> int:
        return len(next(iter(self._draws.values())))

    def _by_group(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, range, OnAGrid | Adaptive]]:
        """Yield each group's places among `rows`, the starts of its chunks, and its quadrature."""
        centre, everyone = self._replace(draws=None)._draws, np.arange(len(self.persons.persons))
        draws = anchored(self.model, centre, self.draws) if self.draws else centre
        for members, model, view, covariates in self.model.strata(self.persons):
            place = pd.Index(everyone[members]).get_indexer(rows)
            if len(at := np.flatnonzero(place >= 0)):
                cells = self.persons.cells
                cells = cells if np.array_equal(rows[at], everyone) else cells.of(rows[at])
                covariates = None if covariates is None else covariates[place[at]]
                (middle,), each = (each_draw(model, view(v), self.root_of) for v in (centre, draws))
                given = model, cells, covariates, middle, each
                is_one = model.n_factors == 1
                rule = OnAGrid(*given, model.sharpest(view(draws))) if is_one else Adaptive(*given)
                yield at, range(0, rule.of_person.max() + 1, rule.chunk), rule

    def _share_between_draws(self) -> float:
        """Return a score's variance between the draws over that within them, in the worst group."""
        everyone, shares = np.arange(len(self.persons.persons)), []
        groups = [everyone[stratum.rows] for stratum in self.model.strata(self.persons)]
        some = np.concatenate([rows[spread_evenly(len(rows), _PILOT_PERSONS)] for rows in groups])
        for _, _, rule in self._by_group(some):
            means, within = rule.moments(0)
            shares.append((means.var(axis=2, ddof=1) / within.diagonal(0, 1, 2)).mean(axis=0))
        return float(np.max(shares))
