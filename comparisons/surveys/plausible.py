"""`plausible_values`: draws of each person's ability, for analyses of the population."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...posteriors.items.person_posterior import PersonPosterior
from ...posteriors.rotation import Rotation
from ...samplers.ml import covariance_at
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import checked_cores, thread_pool
from ...zoo.runtime.errors import InputError, whole_number
from ...zoo.runtime.seeds import generator
from .conditioning import maximum, population_for, through_population
from .linking import linking_errors

MAX_VALUES = 250_000_000


class Drawn(NamedTuple):
    values: np.ndarray  # persons x factors x draws, with the items at their estimates
    moves: np.ndarray  # what a draw of the linking error adds to each
    residuals: np.ndarray  # from the means that the fit's own population gives
    df: float  # of the linking error
    indirect: Any  # with `cells`, the function that `through_population` returns


def plausible_values(
    result: Result,
    draws: int = 10,
    *,
    seed: Any = None,
    population: str | None = None,
    scale: tuple[float, float] | None = None,
    rotation: str | None = "quartimin",
) -> pd.DataFrame:
    """Draw each fitted person's ability from their posterior, several times.

    Unlike scores, these give right means, spreads and percentiles of the groups and covariates that
    the population has. Analyse each column alike, and pool the results by Rubin's rules.
    They are no scores for individuals.

    Each column has its own draw of the population's parameters, and of the items' errors as they
    move the fit's groups against each other or against a bank. Under a design with clusters, the
    values are also conditioned on the mean score of the others in the cluster, as in PISA.

    Parameters
    ----------
    result
        Of an item model, from `fit` or `load`.
    draws : int
    seed : int, optional
    population : str, optional
        The formula to condition on, by default the fit's. It should have every variable that you
        will report by: a gap in any other comes out too small.
    scale, rotation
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
    fitted = Fitted.of(result, "plausible values", "items")
    found = drawn(fitted, draws, seed, population, None, scale, rotation)
    values = found.values + found.moves
    names, persons = fitted.model.factors.names, fitted.model.data.persons
    index = persons.repeat(len(names)).rename("person")
    table = pd.DataFrame(values.reshape(-1, draws), index, [f"pv{k + 1}" for k in range(draws)])
    table.insert(0, "factor", np.tile(names, len(persons)))
    return table


def drawn(
    fitted: Fitted,
    count: int,
    seed: Any,
    formula: Any,
    cells: np.ndarray | None,
    scale: Any,
    rotation: str | None,
) -> Drawn:
    """`formula` and `cells` are as in `population_for`. For `cells` the population is not drawn,
    as their statistics allow for its error."""
    model, rng = fitted.model, generator(seed)
    whole_number("draws", count, 1, 10_000)
    if count > (most := MAX_VALUES // (len(model.data.persons) * model.n_factors)):
        raise InputError(f"With so many persons, keep `draws` to {most:,}.")
    intercept, slope = fitted.line_to(scale, rotation)
    with thread_pool(checked_cores(None)):
        likelihood, found = maximum(fitted, population_for(fitted, formula, cells), fitted.persons)
        held, vector, seed = likelihood.model, found.vector, int(rng.integers(2**62))
        draws = held.constrain(np.tile(vector, (1, count, 1)))
        if cells is None:
            draws = covariance_at(likelihood, found).draws(held, vector, seed, 1, count)
        given = held.constrain(vector), held.factors.root, {n: v[0] for n, v in draws.items()}
        values = PersonPosterior(held, held.data, *given).sample(rng)
        indirect = None if cells is None else through_population(likelihood, found, values)
        moves, residuals, df = linking_errors(fitted, values, rng, likelihood, found)
    if model.factors.anchors:
        values = residuals = Rotation(fitted, rotation).axes(fitted.centre()) @ values
    intercept, slope = intercept[:, None], slope[:, None]
    return Drawn(intercept + slope * values, slope * moves, residuals, df, indirect)
