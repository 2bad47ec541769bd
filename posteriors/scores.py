"""Persons' scores, with intervals that allow for the uncertainty in the item parameters."""

from typing import Any

import pandas as pd

from ..zoo.data.readers.new_persons import read_new_persons
from ..zoo.runtime.compat import Result
from ..zoo.runtime.cores import checked_cores
from ..zoo.runtime.errors import InputError, listing, probability, whole_number
from .families import Scoring, module_for
from .fitted import Fitted


def score(
    result: Result,
    data: Any = None,
    *,
    plug_in: bool = False,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
    draws: int = 400,
    cores: int | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Score the fitted persons, or new ones.

    A score is the mean of the person's posterior (EAP), averaged over draws of the item
    parameters. Nothing is simulated, so equal responses get equal scores. Under `Rasch` it is the
    fit's own ability, or a new person's maximum likelihood estimate, with ``flag`` and ``note``.

    Parameters
    ----------
    result
        From `fit` or `load`.
    data : path, DataFrame, Series, array or Responses, optional
        New persons. Items are matched by name and responses by label.
    plug_in : bool
        Treat the item parameters as known, at their estimates or medians, as most software does.
        In small samples the intervals are then too short.
    prob : float
        The intervals' level.
    rotation : str or None
        For an exploratory model, as in `rotate`. None scores the unrotated factors.
    draws : int
        The most draws to use, evenly spread over the chains.
    cores : int, optional
    **reading
        For `data`, the options of `read_responses` apart from `items`, `exclude` and `categories`;
        `group` is for a DIF model. The `key`, `omitted` and `not_reached` of the fitted data are
        the defaults. An item that was not reached counts as wrong.

    Returns
    -------
    pandas.DataFrame
        One row a person and factor, in the order of the input, with the columns

        - ``factor``;
        - ``estimate`` and ``se``: the posterior mean and standard deviation;
        - ``lower`` and ``upper``: the equal-tailed interval;
        - ``answered``: the number of responses, and ``empty``: whether there were none. Such a
          person gets the population's distribution.

        For `Diagnosis`, one row a person and ``attribute``. The ``estimate`` is the probability of
        mastery, and ``mastered`` says whether it is over a half. ``profile`` is the likeliest one,
        with its ``profile_probability``, and ``tied`` says whether another is as likely.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.datasets.lsat7()
    >>> result = iz.fit(iz.Graded(data), "ml", seed=1)
    >>> iz.score(result, data.tail(1), plug_in=True)[["estimate", "se"]].round(2).values.tolist()
    [[0.73, 0.8]]

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models, section 2.3.
    """
    prob, draws = probability("prob", prob), whole_number("draws", draws, 1, 1_000_000)
    options = Scoring(plug_in, prob, rotation, draws, checked_cores(cores))
    fitted = Fitted.of(result, "scores", "items", "rasch", "diagnosis", "own")
    persons = fitted.model.data
    if data is None and reading:
        raise InputError(f"Without `data`, `score` has no option {listing(reading)}.")
    if data is not None:
        source = data.to_frame().T if isinstance(data, pd.Series) else data
        persons = read_new_persons(source, persons, reading, fitted.model.is_grouped)
    table = module_for(fitted.model, "scores").scores(fitted, persons._for_scores(), options)
    each = len(table) // len(persons.persons)
    table.index = persons.persons.repeat(each).rename("person")
    table["answered"] = persons.answered.repeat(each)
    table["empty"] = table["answered"] == 0
    table.attrs = {"kind": "plug-in" if plug_in else fitted.kind, "notes": list(persons.notes)}
    return table
