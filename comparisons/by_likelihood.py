"""AIC, BIC and likelihood-ratio tests, for fits by maximum likelihood."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc, softmax

from ..posteriors.format import model_of
from ..zoo.runtime.errors import InputError, listing, warn
from .nesting import nested

METHODS = ("ml", "ml1")

_ROUNDING = 0.05  # in log-likelihood, from integrals of several factors
_WITH_PRIORS = "Priors hold a fit off its maximum, so the test is approximate."


def by_likelihood(groups: dict[Hashable, dict[str, xr.Dataset]], ic: str) -> pd.DataFrame:
    """Return the fits ranked by `ic`, each tested against the largest one that it contains."""
    if others := [
        name for name, own in groups.items() if own["posterior"].attrs["method"] not in METHODS
    ]:
        raise InputError(
            f"{ic.upper()} needs the maximum of a marginal likelihood, which {listing(others)} "
            "lacks. Fit by `ml`, or compare by 'loo'."
        )
    models = {name: model_of(own) for name, own in groups.items()}
    attrs = {name: own["estimate"].attrs for name, own in groups.items()}
    table = pd.DataFrame(
        [[own["loglik"], own["n_parameters"]] for own in attrs.values()],
        pd.Index(list(groups), name="fit", tupleize_cols=False),
        ["loglik", "n_parameters"],
    )
    persons = np.count_nonzero(next(iter(models.values())).data.answered)
    for name, cost in (("aic", 2), ("bic", np.log(persons))):
        table[name] = cost * table["n_parameters"] - 2 * table["loglik"]
    table["difference"], table["weight"] = table[ic] - table[ic].min(), softmax(-table[ic] / 2)
    table = table.join(pd.DataFrame([_test(name, models, attrs) for name in groups], table.index))
    table["warning"] = [not own["converged"] for own in attrs.values()]
    if len(doubtful := table.index[table["warning"]]):
        warn(f"The fit {listing(doubtful)} did not converge, so its {ic.upper()} may mislead.")
    table = table.sort_values(ic, kind="stable")
    table.insert(0, "rank", range(len(table)))
    table.attrs = {"ic": ic, "unit": "person"}
    return table


def _test(
    name: Hashable, models: dict[Hashable, Any], attrs: dict[Hashable, Any]
) -> dict[str, Any]:
    sizes = {other: own["n_parameters"] for other, own in attrs.items()}
    for other in sorted((n for n in sizes if sizes[n] < sizes[name]), key=lambda n: -sizes[n]):
        if (note := nested(models[other], models[name])) is None:
            continue
        gain, df = attrs[name]["loglik"] - attrs[other]["loglik"], sizes[name] - sizes[other]
        if "log_prior" in attrs[name] or "log_prior" in attrs[other]:
            note = f"{note} {_WITH_PRIORS}".strip()
        elif gain < -_ROUNDING:
            warn(f"{name!r} contains {other!r} but fits worse, so it has missed its maximum.")
        return {
            "against": other,
            "chi2": 2 * gain,
            "df": df,
            "p_value": chdtrc(df, max(2 * gain, 0)),
            "note": note,
        }
    return {"against": None, "chi2": np.nan, "df": np.nan, "p_value": np.nan, "note": ""}
