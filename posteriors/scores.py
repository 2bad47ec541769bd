"""Persons' scores, with intervals that allow for the uncertainty in the item parameters."""

from typing import Any

import pandas as pd

from ..zoo.data.readers.new_persons import read_new_persons
from ..zoo.runtime.compat import Result
from ..zoo.runtime.cores import checked_cores, thread_pool
from ..zoo.runtime.errors import InputError, listing, one_of, probability, whole_number
from ..zoo.runtime.progress import is_shown
from .bank import Bank
from .families import JOBS, Scoring, code_for
from .fitted import Fitted
from .intervals import on_scale


def score(
    result: Result,
    data: Any = None,
    *,
    method: str | None = None,
    scale: tuple[float, float] | None = None,
    plug_in: bool | None = None,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
    draws: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Score the fitted persons, or new ones.

    A score is the mean of the person's posterior (EAP), averaged over draws of the item
    parameters. Nothing is simulated, so equal responses get equal scores. After a large fit the
    items' uncertainty enters to first order, and the intervals are normal. Under `Rasch` the
    default is the fit's own estimator, for new persons too, with ``flag`` and ``note``.

    Parameters
    ----------
    result
        From `fit` or `load`; or a `Bank`, whose population is standard normal unless it states one.
        A bank's errors widen the intervals, and leave the estimates as they are.
    data : path, DataFrame, Series, array or Responses, optional
        New persons. Items are matched by name and responses by label.
    method : {"eap", "map", "ml", "wle"}
        The posterior's mean (the default) or mode, maximum likelihood, or Warm's (1989) weighted
        likelihood. All but the default are at the items' estimates. Their errors are from the
        observed information, or for ``wle`` the test's, and the items' errors widen them as they
        do the EAP's. ``ml`` is infinite for a perfect score, and it and ``wle`` are NaN with no
        response.
    scale : pair of numbers, optional
        A reporting scale, such as (500, 100): the mean and SD of ability in the whole weighted
        sample that was fitted. With fixed items or a bank, those of the bank's scale.
    plug_in : bool
        Treat the item parameters as known, at their estimates or medians, as most software does.
        In small samples the intervals are then too short.
    prob : float
        The intervals' level.
    rotation : str or None
        For an exploratory model, as in `rotate`. None scores the unrotated factors.
    draws : int
        The most draws to average over. Fewer are used where they leave a Monte Carlo error under
        a hundredth of a standard error, and a large fit needs none. By default it is 400; but after
        an optimiser, where that is slow, the draws only correct the posterior at the estimate.
    cores : int, optional
    progress : bool, optional
    **reading
        For `data`, the options of `read_responses` apart from `items`, `exclude`, `reverse` and,
        unless for a bank, `categories`. The fitted data's key, scores and codes for no answer are
        the defaults, and their group and covariates are read by name. An item that was not reached
        counts as wrong.

    Returns
    -------
    pandas.DataFrame
        One row a person and factor, in the order of the input, with the columns

        - ``factor``;
        - ``estimate`` and ``se``: the posterior mean and standard deviation;
        - ``lower`` and ``upper``: the equal-tailed interval;
        - ``answered``: the number of responses, and ``empty``: whether there were none. Such a
          person gets their population's distribution.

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
    if isinstance(result, Bank):
        result = result._with_categories_of(data, reading.pop("categories", None))
    fitted = Fitted.of(result, "scores", *JOBS["scores"])
    module, is_named = code_for(fitted.model, "scores"), method is not None
    method = one_of("method", method, module.METHODS) if is_named else module.METHODS[0]
    if fitted.is_bank and (data is None or draws is not None):
        raise InputError("A bank has no persons and no draws: give `data`, and no `draws`.")
    is_exact = fitted.is_bank and not fitted.model.fixed.errors
    plug_in, prob = plug_in or is_exact, probability("prob", prob)
    draws = whole_number("draws", 400 if draws is None else draws, 1, 1_000_000)
    cores = checked_cores(cores)
    options = Scoring(plug_in, prob, rotation, draws, cores, method, is_shown(progress), is_named)
    if scale is not None and fitted.model.family == "diagnosis":
        raise InputError("A diagnosis model's scores are probabilities, which take no `scale`.")
    model, as_read = fitted.model, fitted.model.data
    if data is None and reading:
        raise InputError(f"Without `data`, `score` has no option {listing(reading)}.")
    if data is not None:
        is_one = isinstance(data, dict) and data.keys() & set(model.data.items)
        if is_one and not any(map(pd.api.types.is_list_like, data.values())):
            data = pd.Series(data, dtype=object)
        source = data.to_frame().T if isinstance(data, pd.Series) else data
        if fitted.is_bank:
            as_read = model.read(source, reading, needs_population=method in ("eap", "map"))
        else:
            groups = model.coords["group"] if model.is_grouped else ()
            as_read = read_new_persons(source, model.data, reading, groups, model.covariates)
    persons = as_read.for_scores()
    with thread_pool(cores):
        line = fitted.line_to(scale, rotation)
        table = on_scale(module.scores(fitted, persons, options), line)
    each = len(table) // len(persons.persons)
    table.index = persons.persons.repeat(each).rename("person")
    table["answered"] = as_read.answered.repeat(each)
    table["empty"] = table["answered"] == 0
    table.attrs = {"kind": "plug-in" if plug_in else fitted.kind, "notes": list(persons.notes)}
    return table
