"""`choose_factors`: exploratory models with more and more factors, by information criteria."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.information_criteria import CRITERIA, with_criteria
from ...samplers.doubts import check_model
from ...samplers.gvem.batches import Batches
from ...samplers.gvem.ordinal import objective_of
from ...samplers.ml import MAX_ITERATIONS, attrs_of
from ...samplers.optimise import maxima
from ...samplers.run import Run
from ...zoo.data.readers import read_responses
from ...zoo.data.responses import Responses
from ...zoo.models.base import rebuilding
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.presets import Logistic
from ...zoo.population.factors import MAX_FACTORS, can_explore
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, listing, one_of, warn, whole_number

_USUAL_MOST = 5


def choose_factors(
    data: Responses | pd.DataFrame | np.ndarray,
    factors: int | Iterable[int] | None = None,
    parameters: int = 2,
    *,
    types: str | None = None,
    method: str = "gvem",
    priors: str | Mapping[str, str | None] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Compare exploratory models with different numbers of factors.

    Parameters
    ----------
    data, priors
        As for `Logistic`.
    factors : int or list of int, optional
        The most factors to try, or the numbers themselves. By default 5, or as many as the items
        can identify.
    parameters : {2, 3, 4}
        Of binary items.
    types : {"graded", "gpcm"}, optional
        Of items with more categories; by default graded.
    method : {"gvem", "ml"}
        GVEM is far faster, but may merge factors that correlate highly or have few items.
    progress : bool, optional
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        One row a number of factors, with ``n_parameters``, GVEM's ``bound`` or the ``loglik``,
        ``converged``, ``aic``, ``bic`` and ``gic``. Lower is better, and ``attrs["best"]`` gives
        each criterion's choice.

    Examples
    --------
    >>> import itemzoo as iz
    >>> slope = [[2, 0]] * 8 + [[0, 2]] * 8
    >>> data = iz.Logistic.simulate(slope, [0] * 16, persons=500, seed=1)
    >>> iz.choose_factors(data, 3).attrs["best"]
    {'aic': 2, 'bic': 2, 'gic': 2}

    References
    ----------
    Cho, A. E. (2020). Gaussian variational estimation for multidimensional item response theory,
    Remark II.2.
    """
    fit = {"gvem": _by_gvem, "ml": _by_ml}[one_of("method", method, ("gvem", "ml"))]
    data, settings = read_responses(data), Run.checked(0, 1, 1, 1, progress)
    data.refuse_survey("`choose_factors`")
    models: list[ItemModel] = []
    with one_thread():
        for size in _sizes(factors, len(data.items)):
            with rebuilding() if models else nullcontext():
                model = exploratory(data, size, parameters, types, priors)
            if factors is None and models and model.unidentified():
                break
            if model.graph_priors:
                raise InputError("`choose_factors` counts free parameters, so it cannot pool them.")
            check_model(model, settings, method)
            models.append(model)
        rows = {}
        with settings.bar("factors", len(models)) as advance:
            for model in models:
                rows[model.n_factors] = {"n_parameters": model.layout.size, **fit(model)}
                advance()
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("factors")
    table = with_criteria(table, "bound" if method == "gvem" else "loglik", data)
    if method == "gvem":
        _second_opinion(table, table.pop("loglik"), data)
    table.attrs["best"] = {name: int(table[name].idxmin()) for name in CRITERIA}
    _remark(table, len(data.items))
    return table


def exploratory(data: Responses, size: int, parameters: int, types: Any, priors: Any) -> ItemModel:
    """Return the logistic model of binary items, or else one of ordered categories."""
    whole_number("parameters", parameters, 2, 4)
    if types is not None:
        one_of("types", types, ("graded", "gpcm"))
        if parameters > 2:
            raise InputError(
                f"Items of the type {types!r} have no asymptotes, so leave out `parameters`."
            )
    if parameters > 2 or (types is None and data.counts.shape[1] <= 2):
        return Logistic(data, size, parameters, priors=priors, population="1")
    return ItemModel(data, types, size, priors=priors, population="1")


def _sizes(factors: Any, n_items: int) -> list[int]:
    if factors is None:
        factors = min(_USUAL_MOST, n_items)
    if isinstance(factors, Integral | str) or not isinstance(factors, Iterable):
        factors = range(1, whole_number("factors", factors, 1, MAX_FACTORS) + 1)
    if sizes := sorted({whole_number("factors", size, 1, MAX_FACTORS) for size in factors}):
        return sizes
    raise InputError("`factors` lists no number of factors to try.")


def _by_gvem(model: ItemModel) -> dict[str, Any]:
    found = Batches().from_every_start(objective := objective_of(model))[0]
    vectors = objective.vector(found.state.anchored(model.factors.anchors)), model.starts()[0]
    at_least = max(map(model.likelihood().roughly, vectors))
    return {"bound": found.bound, "converged": found.converged, "loglik": at_least}


def _second_opinion(table: pd.DataFrame, loglik: pd.Series, data: Responses) -> None:
    """The bound can hide a factor that is plain in the likelihood, even short of its maximum."""
    size = with_criteria(table.assign(loglik=loglik), "loglik", data)["bic"].idxmin()
    if size > table["bic"].idxmin():
        warn(
            f"GVEM seems to miss factors in these data: BIC chooses {table['bic'].idxmin()} by its "
            f"bound, but {size} by a rough log-likelihood. Use the method 'ml' to decide."
        )


def _by_ml(model: ItemModel) -> dict[str, Any]:
    likelihood, starts = model.likelihood(), model.starts()
    found = maxima(likelihood, starts, model.layout.limits, MAX_ITERATIONS, rough=True)[0]
    converged = found.converged and not found.on_bound[model.layout.holds("slope")].any()
    return attrs_of(likelihood, found) | {"converged": converged}


def _remark(table: pd.DataFrame, n_items: int) -> None:
    if not table["converged"].all():
        warn(
            f"The fits with {', '.join(map(str, table.index[~table['converged']]))} factors did "
            "not reach a finite maximum, so their criteria may be too high. That is common with "
            "more factors than the data have."
        )
    most = table.index[-1]
    at_the_end = [name.upper() for name, size in table.attrs["best"].items() if size == most]
    if at_the_end and len(table) > 1 and can_explore(n_items, most + 1):
        warn(f"{listing(at_the_end)} chose the most factors that were tried; try more than {most}.")
