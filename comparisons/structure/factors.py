"""`choose_factors`: exploratory models with more and more factors, by information criteria."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from numbers import Integral
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.information_criteria import CRITERIA, with_criteria
from ...samplers.approach import approach, with_more_factors
from ...samplers.doubts import check_model
from ...samplers.gvem.batches import Batches
from ...samplers.gvem.ordinal import objective_of
from ...samplers.ml import attrs_of
from ...samplers.optimise import Optimiser
from ...samplers.run import Run
from ...zoo.data.readers import read_responses
from ...zoo.data.responses import Responses
from ...zoo.models.base import rebuilding
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.presets import Logistic
from ...zoo.population.factors import MAX_FACTORS, can_explore
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.errors import InputError, listing, one_of, warn, whole_number

_USUAL_MOST = 5


def choose_factors(
    data: Responses | pd.DataFrame | np.ndarray,
    factors: int | Iterable[int] | None = None,
    parameters: int = 2,
    *,
    types: str | None = None,
    method: str = "approximate",
    priors: str | Mapping[str, str | None] | None = None,
    cores: int | None = None,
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
    method : {"approximate", "ml", "gvem"}
        The likelihood near its maximum; at it, which is far slower; or Cho's bound on it, which
        merges factors that correlate highly or share items.
    cores, progress
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        One row a number of factors, with ``n_parameters``, the ``loglik`` or GVEM's ``bound``,
        ``converged``, ``aic``, ``bic``, ``gic`` and, but for GVEM, ``tw``, which is right most
        often. Lower is better, and ``attrs["best"]`` gives each criterion's choice.

    Examples
    --------
    >>> import itemzoo as iz
    >>> slope = [[2, 0]] * 8 + [[0, 2]] * 8
    >>> data = iz.Logistic.simulate(slope, [0] * 16, persons=500, seed=1)
    >>> iz.choose_factors(data, 3).attrs["best"]
    {'aic': 2, 'bic': 2, 'gic': 2, 'tw': 2}

    References
    ----------
    Cho, A. E. (2020). Gaussian variational estimation for multidimensional item response theory,
    Remark II.2.
    """
    one_of("method", method, ("approximate", "ml", "gvem"))
    data, settings = read_responses(data), Run.checked(0, 1, 1, cores, progress)
    data.refuse_survey("`choose_factors`")
    sizes, rows = _sizes(factors, len(data.items)), dict[int, Any]()
    last: tuple[ItemModel, np.ndarray] | None = None
    with thread_pool(settings.cores), settings.bar("factors", len(sizes)) as advance:
        for size in sizes:
            starts, anchors = with_more_factors(*last, size) if last else ([], None)
            with rebuilding() if rows else nullcontext():
                model = model_of(data, size, parameters, types, priors=priors, anchors=anchors)
            if factors is None and rows and model.unidentified():
                break
            if model.graph_priors:
                raise InputError("`choose_factors` counts free parameters, so it cannot pool them.")
            check_model(model, settings, method)
            model.chosen_starts = starts
            rows[size] = {"n_parameters": model.layout.size, **_fitted(model, method)}
            last = (model, rows[size].pop("vector")) if method == "approximate" else None
            advance()
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("factors")
    table = with_criteria(table, "bound" if method == "gvem" else "loglik", data)
    if method != "gvem":
        # A needless factor with p slopes lowers the deviance by about 2p + 2p^(1/3) T, where T has
        # the Tracy-Widom distribution (Johnstone, 2001), whose 99th percentile is 2.
        margin = np.cumsum(4 * np.cbrt(len(model.data.items) - np.arange(max(rows))))
        table["tw"] = table["aic"] + margin[table.index - 1]
    table.attrs["best"] = table.filter([*CRITERIA, "tw"]).idxmin().to_dict()
    _remark(table, len(data.items))
    return table


def model_of(data: Responses, factors: Any, parameters: int, types: Any, **more: Any) -> ItemModel:
    """Return the logistic model of binary items, or else one of ordered categories."""
    whole_number("parameters", parameters, 2, 4)
    if types is not None:
        one_of("types", types, ("graded", "gpcm"))
        if parameters > 2:
            raise InputError(
                f"Items of the type {types!r} have no asymptotes, so leave out `parameters`."
            )
    if parameters > 2 or (types is None and data.counts.shape[1] <= 2):
        return Logistic(data, factors, parameters, population="1", **more)
    return ItemModel(data, types, factors, population="1", **more)


def _sizes(factors: Any, n_items: int) -> list[int]:
    if factors is None:
        factors = min(_USUAL_MOST, n_items)
    if isinstance(factors, Integral | str) or not isinstance(factors, Iterable):
        factors = range(1, whole_number("factors", factors, 1, MAX_FACTORS) + 1)
    if sizes := sorted({whole_number("factors", size, 1, MAX_FACTORS) for size in factors}):
        return sizes
    raise InputError("`factors` lists no number of factors to try.")


def _fitted(model: ItemModel, method: str) -> dict[str, Any]:
    if method == "gvem":
        climb = Batches().from_every_start(objective_of(model))[0]
        return {"bound": climb.bound, "converged": climb.converged}
    if method == "approximate":
        best = max((approach(model, start) for start in model.starts()), key=itemgetter(0))
        return dict(zip(("loglik", "converged", "vector"), best, strict=True))
    found = Optimiser(likelihood := model.likelihood(), rough=True).maxima(model.starts())[0]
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
