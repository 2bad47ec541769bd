"""The ``log_likelihood`` group: one value a person and draw, with the ability integrated out."""

import json
from functools import cached_property, partial

import numpy as np
import xarray as xr

from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import chunks, in_threads, thread_pool
from ...zoo.runtime.errors import warn
from ..lazy import MAX_HELD_VALUES
from ..low_rank import LowRank
from ..person_group import person_group

# With several factors, a group is not held if it takes more probabilities: a few seconds' work.
_MAX_HELD_WORK = 2**31

# Errors common to all draws do not reach LOO's weights, and these are far below its standard error.
_SLACK = 10

_INEXACT = "The log-likelihood of the steepest draws is inexact, and so are LOO and WAIC."

_CHECKED_DRAWS = 3
_VALUES_A_THREAD = 1_000_000


def group(
    model: ItemModel, posterior: xr.Dataset, cores: int, hold: bool
) -> tuple[xr.Dataset, list[str]]:
    """Return the group, and what is wrong with it.

    With `hold`, one that is small enough is computed whole at its first use, and is saved.
    """
    if model.outgrows_grids or (model.is_large and model.population.is_standard and not hold):
        compute = partial(_of_large, model, posterior[list(model.stored)])
        return person_group(model.data, posterior, compute, False), []
    values, problems = _OnDemand(model, posterior, cores), []
    # For what would be slow to hold, even the check of the rule is left until it is needed.
    if hold and values.is_light(0):
        problems, values.warns = [_INEXACT] * (values.accurate_level is None), False
    is_held = not values.warns and values.is_light(values.level)
    found = person_group(model.data, posterior, values.pick if is_held else values.compute, False)
    return found.assign_attrs(on_demand=int(not is_held)), problems


def redrawn(model: ItemModel, groups: dict[str, xr.Dataset]) -> Variables:
    """Return a large fit's draws, which were too many to save, from the estimate and the seed."""
    estimate, attrs = groups["estimate"], groups["posterior"].attrs
    vector, options = model.unconstrain(model.variables_in(estimate)), json.loads(attrs["options"])
    covariance = LowRank.of(model, estimate)
    return covariance.draws(model, vector, int(attrs["seed"]), options["chains"], options["draws"])


def _of_large(model: ItemModel, posterior: xr.Dataset, *positions: np.ndarray) -> np.ndarray:
    """Each person has a few nodes of their own, and only one draw is held at a time."""
    from ...zoo.integration.large.likelihood import LargeLikelihood

    def vector(chain: int, draw: int) -> np.ndarray:
        return model.unconstrain(model.variables_in(posterior.isel(chain=chain, draw=draw)))

    chains, draws, persons = positions
    likelihood = LargeLikelihood(model, np.flatnonzero(model.data.answered)[persons])
    if (rule := likelihood.rule(vector(0, 0), 0)).error:
        warn(_INEXACT)
    values = [[likelihood.by_pattern(vector(c, d), rule) for d in draws] for c in chains]
    return np.array(values)[..., likelihood.packed.of_person]


class _OnDemand:
    """Persons with no response are left out, so that no criterion counts them."""

    def __init__(self, model: ItemModel, posterior: xr.Dataset, cores: int) -> None:
        self.model, self.cores, self.warns = model, cores, True
        self._draws = model.variables_in(posterior)
        self.persons = np.flatnonzero(model.data.answered)
        self.shape = (posterior.sizes["chain"], posterior.sizes["draw"], len(self.persons))

    @cached_property
    def vectors(self) -> np.ndarray:
        return self.model.unconstrain(self._draws)

    @cached_property
    def accurate_level(self) -> float | None:
        """How fine the rules must be, judged on the steepest draw and a few others."""
        vectors = self.vectors.reshape(-1, self.vectors.shape[-1])
        steepest = self.model.steepest(vectors)
        others = vectors[:: max(1, len(vectors) // _CHECKED_DRAWS)]
        slack = 1 if self.model.n_factors == 1 else _SLACK
        return self.model.likelihood().accurate_level([steepest, *others], slack)

    @cached_property
    def level(self) -> float:
        found = self.accurate_level
        if found is None and self.warns:
            warn(_INEXACT)
        return self.model.likelihood().max_level if found is None else found

    def is_light(self, level: float) -> bool:
        """Whether the whole group is small and quick enough to hold."""
        fits = np.prod(self.shape) <= MAX_HELD_VALUES
        if self.model.n_factors == 1 or not fits:
            return bool(fits)
        likelihood = self.model.likelihood(self.persons[:1])
        nodes = likelihood.size(likelihood.rule(self.vectors[0, 0], level))
        work = self.shape[0] * self.shape[1] * len(self.model.cells.code) * nodes
        return work <= _MAX_HELD_WORK

    @cached_property
    def _whole(self) -> np.ndarray:
        return self.compute(*map(np.arange, self.shape)).reshape(self.shape)

    def pick(self, *positions: np.ndarray) -> np.ndarray:
        """Return the values at some chains, draws and persons, computing them all only once."""
        is_all = all(map(np.array_equal, positions, map(np.arange, self.shape)))
        return self._whole if is_all else self._whole[np.ix_(*positions)]

    def compute(self, chain: np.ndarray, draw: np.ndarray, person: np.ndarray) -> np.ndarray:
        vectors, level = np.concatenate(self.vectors[np.ix_(chain, draw)]), self.level
        persons = self.persons[person]
        is_all = np.array_equal(persons, np.arange(len(self.model.data.persons)))
        likelihood = self.model.likelihood(None if is_all else persons)
        values, pattern = np.empty((len(vectors), len(persons))), likelihood.packed.of_person

        def fill(span: slice) -> None:
            for row, vector in zip(values[span], vectors[span], strict=True):
                row[:] = likelihood.by_pattern(vector, likelihood.rule(vector, level))[pattern]

        size = _VALUES_A_THREAD // (len(persons) * (1 if self.model.n_factors == 1 else 100))
        with thread_pool(self.cores):
            list(in_threads(fill, chunks(len(values), size)))
        return values
