"""`plausible_values`: draws of each person's ability, for analyses of the population."""

from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...posteriors.items.modes import Tabulated
from ...posteriors.items.populations import Measured, measured_at
from ...zoo.integration.marginal.kernels import node_posterior
from ...zoo.items.tables import table_and_pullback
from ...zoo.models.item_model.sizes import check_dense_items
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.compat import Result
from ...zoo.runtime.compiled import cached_kernel
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, whole_number
from ...zoo.runtime.seeds import generator
from .conditioning import Conditioned, conditioned

MAX_VALUES = 250_000_000

_CHUNK_PERSONS = 2048
_LEVEL = 2  # of the grid; its spacing is then 0.6 of the narrowest posterior's SD
_STEPS, _FREEDOM = 12, 8  # of the Metropolis sampler for several factors, and of its t proposal


def plausible_values(
    result: Result,
    draws: int = 10,
    *,
    seed: Any = None,
    population: str | None = None,
    scale: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """Draw each fitted person's ability from their posterior, several times.

    Unlike scores, these give right means, spreads and percentiles of the groups and covariates that
    the population has. Analyse each column alike, and pool the results by Rubin's rules, as
    `group_means` does. They are no scores for individuals.

    The items stay at their estimates, which define the scale. Each column has its own draw of the
    population's parameters, whose errors allow for any weights and design.

    Parameters
    ----------
    result
        Of an item model, from `fit` or `load`.
    draws : int
    seed : int, optional
    population : str, optional
        The formula to condition on, by default the fit's. It should have every variable that you
        will report by: a gap in any other comes out too small.
    scale : pair of numbers, optional
        As in `score`.

    Returns
    -------
    pandas.DataFrame
        One row a person and ``factor``, in the order of the input, with ``pv1``, ``pv2`` and so on.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.read_responses(iz.datasets.bfi(), items=["N1", "N2", "N3"], covariates="age")
    >>> iz.plausible_values(iz.fit(iz.Graded(data, population="age")), 5, seed=1).shape
    (2800, 6)

    References
    ----------
    Mislevy, R. J. (1991). Randomization-based inference about latent variables from complex
    samples.
    """
    fitted = on_named_factors(result, "plausible values")
    values = drawn(fitted, draws, seed, population, scale=scale)
    names, persons = fitted.model.factors.names, fitted.model.data.persons
    index = persons.repeat(len(names)).rename("person")
    table = pd.DataFrame(
        values.reshape(len(index), -1), index, [f"pv{k + 1}" for k in range(draws)]
    )
    table.insert(0, "factor", np.tile(names, len(persons)))
    return table


def on_named_factors(result: Result, product: str) -> Fitted:
    """Open a fit whose items work alike for everyone, and whose factors need no rotation."""
    fitted = Fitted.of(result, product, "items")
    if fitted.model.has_dif or fitted.model.factors.anchors:
        raise InputError(
            "Plausible values need items that work alike for everyone, on named factors. Fit an "
            "item model with `population` in place of a DIF or exploratory one."
        )
    return fitted


def drawn(
    fitted: Fitted,
    count: int,
    seed: Any,
    formula: Any,
    cells: np.ndarray | None = None,
    scale: Any = None,
) -> np.ndarray:
    """Return persons x factors x draws. `formula` and `cells` are as in `conditioned`."""
    model, rng = fitted.model, generator(seed)
    check_dense_items("A model for plausible values", len(model.data.items), "Use `score`.")
    whole_number("draws", count, 1, 10_000)
    if count > (most := MAX_VALUES // (len(model.data.persons) * model.n_factors)):
        raise InputError(f"With so many persons, keep `draws` to {most:,}.")
    intercept, slope = fitted.line_to(scale)
    with one_thread():
        found = conditioned(fitted, formula, cells, count, rng)
        values = (_on_a_grid if model.n_factors == 1 else _by_metropolis)(found, rng)
    return intercept[:, None] + slope[:, None] * values


def _each(draws: Variables) -> list[Variables]:
    return [dict(zip(draws, values, strict=True)) for values in zip(*draws.values(), strict=True)]


def _on_a_grid(found: Conditioned, rng: np.random.Generator) -> np.ndarray:
    """Draw a node of each person's posterior on a fine grid, and a place in that node's cell."""
    model, draws = found.model, _each(found.draws)
    likelihood, members = model.likelihood(), model.population.members
    node, flat = likelihood.rule(model.unconstrain(found.draws).mean(axis=0), _LEVEL)
    node = model.origin + model.unit_of_ability * node
    table = table_and_pullback(model.curves(draws[0]), node, model.outcome_of)[0]
    patterns = model.packed.patterns.of(model.packed.of_person)
    values = np.empty((len(members.group), 1, len(draws)))
    for first in range(0, len(values), _CHUNK_PERSONS):
        span = slice(first, stop := min(first + _CHUNK_PERSONS, len(values)))
        alone = node_posterior(table, flat, patterns, first, stop)
        for number, variables in enumerate(draws):
            mean, sd = model.population.by_person(variables, members.of(span), 1)
            prior = (np.broadcast_to(own, (len(alone), 1)).flatten() for own in (mean, sd))
            values[span, 0, number] = _drawn_from(alone, node, *prior, rng.random((len(alone), 2)))
    return values


@cached_kernel
def _drawn_from(
    alone: np.ndarray, node: np.ndarray, mean: np.ndarray, sd: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """Return a draw for each person, from their likelihood on even nodes and their normal prior.

    The log density is a line within each node's cell. `uniform` is persons x 2.
    """
    size, step = len(node), node[1] - node[0]
    values, mass = np.empty(len(alone)), np.empty(size)
    for p in range(len(alone)):
        # From the prior's peak outwards, each weight is the last times a ratio that shrinks evenly.
        peak, unit = min(max(int((mean[p] - node[0]) / step), 0), size - 1), step / sd[p]
        z, shrink = (node[peak] - mean[p]) / sd[p], np.exp(-(unit**2))
        mass[peak] = total = alone[p, peak]
        for way, end in ((1, size), (-1, -1)):
            weight, ratio = 1.0, np.exp(-unit * (way * z + unit / 2))
            for q in range(peak + way, end, way):
                weight, ratio = weight * ratio, ratio * shrink
                mass[q] = weight * alone[p, q]
                total += mass[q]
        at, left = 1, uniform[p, 0] * total - mass[0] - mass[1]
        while left > 0 and at < size - 2:
            at += 1
            left -= mass[at]
        rise = np.log((mass[at + 1] + 1e-300) / (mass[at - 1] + 1e-300))
        tilt = min(max(rise, -8.0), 8.0) / 2 + 1e-9
        values[p] = node[at] + (np.log1p(uniform[p, 1] * np.expm1(tilt)) / tilt - 0.5) * step
    return values


def _by_metropolis(found: Conditioned, rng: np.random.Generator) -> np.ndarray:
    model, draws = found.model, _each(found.draws)
    values = np.empty((len(model.data.persons), model.n_factors, len(draws)))
    for number, variables in enumerate(draws):
        for part in measured_at(model, variables, model.data):
            values[part.rows, :, number] = _chain_end(part, rng) @ part.axes.T + part.mean
    return values


def _chain_end(part: Measured, rng: np.random.Generator) -> np.ndarray:
    """Return each person's z after some independent proposals around their posterior's mode."""
    tables = Tabulated(part)
    mode, covariance = tables.modes(part.cells, "map", part.offset)
    root, (n_persons, size) = np.linalg.cholesky(covariance), mode.shape
    z, height = mode, np.full(n_persons, -np.inf)
    for _ in range(_STEPS + 2 * size):
        step = rng.normal(size=mode.shape) / np.sqrt(
            rng.chisquare(_FREEDOM, (n_persons, 1)) / _FREEDOM
        )
        trial = mode + (root @ step[..., None])[..., 0]
        above = trial - (0 if part.offset is None else part.offset)
        new = tables.at(part.cells, trial).total(tables.log_prob) - (above**2).sum(axis=1) / 2
        new += (_FREEDOM + size) / 2 * np.log1p((step**2).sum(axis=1) / _FREEDOM)
        moves = np.log(rng.random(n_persons)) < new - height
        z, height = np.where(moves[:, None], trial, z), np.where(moves, new, height)
    return z
