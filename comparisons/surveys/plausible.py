"""`plausible_values`: draws of each person's ability, for analyses of the population."""

from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...posteriors.rotation import Rotation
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
    rotation: str | None = "quartimin",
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
    values = drawn(fitted, draws, seed, population, None, scale, rotation)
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
) -> np.ndarray:
    """Return persons x factors x draws. `formula` and `cells` are as in `conditioned`."""
    model, rng = fitted.model, generator(seed)
    whole_number("draws", count, 1, 10_000)
    if count > (most := MAX_VALUES // (len(model.data.persons) * model.n_factors)):
        raise InputError(f"With so many persons, keep `draws` to {most:,}.")
    intercept, slope = fitted.line_to(scale, rotation)
    with thread_pool(checked_cores(None)):
        values = conditioned(fitted, formula, cells, count, rng).sample(rng)
        values = with_linking_error(fitted, values) if model.has_dif else values
    if model.factors.anchors:
        values = Rotation(fitted, rotation).axes(fitted.centre()) @ values
    return intercept[:, None] + slope[:, None] * values
