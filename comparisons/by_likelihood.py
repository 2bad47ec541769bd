"""AIC, BIC and likelihood-ratio tests, for fits by maximum likelihood."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, softmax

from ..posteriors.format import model_of
from ..posteriors.information_criteria import with_criteria
from ..zoo.runtime.errors import InputError, listing, warn
from .nesting import nested

METHODS = ("ml", "ml1")

_TEST = ["against", "chi2", "df", "p_value", "note"]
_ROUNDING = 0.05  # in log-likelihood, from integrals of several factors
_WITH_PRIORS = "Priors hold a fit off its maximum, so the test is approximate."


def by_likelihood(groups: dict[Hashable, dict[str, xr.Dataset]], ic: str) -> pd.DataFrame:
    """Return the fits ranked by `ic`, each tested against the largest one that it contains."""
    if others := [n for n in groups if groups[n]["posterior"].attrs["method"] not in METHODS]:
        raise InputError(
            f"{ic.upper()} needs the maximum of a marginal likelihood, which {listing(others)} "
            "lacks. Fit by `ml`, or compare by 'loo'."
        )
    models = {name: model_of(groups[name]) for name in groups}
    attrs = {name: groups[name]["estimate"].attrs for name in groups}
    index = pd.Index(list(groups), name="fit", tupleize_cols=False)
    table = pd.DataFrame(attrs.values(), index, ["loglik", "n_parameters"])
    table = with_criteria(table, "loglik", next(iter(models.values())).data).drop(columns="gic")
    table["difference"], table["weight"] = table[ic] - table[ic].min(), softmax(-table[ic] / 2)
    table = table.join(pd.DataFrame([_test(name, models, attrs) for name in groups], index, _TEST))
    table["warning"] = [not attrs[name]["converged"] for name in groups]
    if len(doubtful := table.index[table["warning"]]):
        warn(f"The fit {listing(doubtful)} did not converge, so its {ic.upper()} may mislead.")
    table = table.sort_values(ic, kind="stable")
    table.insert(0, "rank", range(len(table)))
    table.attrs = {"ic": ic, "unit": "person"}
    return table


def _test(name: Hashable, models: dict[Hashable, Any], attrs: dict[Hashable, Any]) -> tuple:
    sizes = {other: attrs[other]["n_parameters"] for other in attrs}
    for other in sorted((n for n in sizes if sizes[n] < sizes[name]), key=lambda n: -sizes[n]):
        if (note := nested(models[other], models[name])) is None:
            continue
        gain, df = attrs[name]["loglik"] - attrs[other]["loglik"], sizes[name] - sizes[other]
        if "log_prior" in attrs[name] or "log_prior" in attrs[other]:
            note = f"{note} {_WITH_PRIORS}".strip()
        elif gain < -_ROUNDING:
            warn(f"{name!r} contains {other!r} but fits worse, so it has missed its maximum.")
        return other, 2 * gain, df, chdtrc(df, max(2 * gain, 0)), note
    return None, np.nan, np.nan, np.nan, ""
