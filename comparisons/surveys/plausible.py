"""`plausible_values`: draws of each person's ability, for analyses of the population."""

from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import checked_cores, thread_pool
from ...zoo.runtime.errors import InputError, whole_number
from ...zoo.runtime.seeds import generator
from ..dif.linking import with_linking_error
from .conditioning import conditioned

MAX_VALUES = 250_000_000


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
    population's parameters, whose errors allow for any weights and design. After `DIF`, it also
    has its own draw of the effects, which moves the groups against each other.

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
    table = pd.DataFrame(values.reshape(-1, draws), index, [f"pv{k + 1}" for k in range(draws)])
    table.insert(0, "factor", np.tile(names, len(persons)))
    return table


def on_named_factors(result: Result, product: str) -> Fitted:
    """Open a fit whose factors need no rotation."""
    fitted = Fitted.of(result, product, "items")
    if fitted.model.factors.anchors:
        raise InputError(
            "Plausible values need named factors, as an exploratory model has no fixed axes."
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
    whole_number("draws", count, 1, 10_000)
    if count > (most := MAX_VALUES // (len(model.data.persons) * model.n_factors)):
        raise InputError(f"With so many persons, keep `draws` to {most:,}.")
    intercept, slope = fitted.line_to(scale)
    with thread_pool(checked_cores(None)):
        values = conditioned(fitted, formula, cells, count, rng).sample(rng)
        values = with_linking_error(fitted, values) if model.has_dif else values
    return intercept[:, None] + slope[:, None] * values
