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
from .by_design import WeightedFit
from .nesting import NO_TEST, nested

METHODS = ("ml", "robust", "ml1")

_TEST = ["against", "chi2", "df", "p_value", "design_effect", "note"]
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
    table = with_criteria(table, "loglik", data := models[index[0]].data).drop(columns="gic")
    weighted = {name: WeightedFit(groups[name]) for name in groups} if data.is_survey else {}
    table = _for_design(table, weighted, models) if weighted else table
    table["difference"], table["weight"] = table[ic] - table[ic].min(), softmax(-table[ic] / 2)
    tests = pd.DataFrame([_test(name, models, attrs, weighted) for name in groups], index, _TEST)
    table = table.join(tests.drop(columns=[] if weighted else "design_effect"))
    table["warning"] = [not attrs[name]["converged"] for name in groups]
    if len(doubtful := table.index[table["warning"]]):
        warn(f"The fit {listing(doubtful)} did not converge, so its {ic.upper()} may mislead.")
    table = table.sort_values(ic, kind="stable")
    table.insert(0, "rank", range(len(table)))
    table.attrs = {"ic": ic, "unit": "person"}
    return table


def _for_design(
    table: pd.DataFrame, fits: dict[Hashable, WeightedFit], models: dict[Hashable, Any]
) -> pd.DataFrame:
    """Put Lumley and Scott's (2015) criteria in place of AIC and BIC.

    Their BIC sets each fit beside the largest, at the effective sample size for what it lacks. For
    a fit that is no special case of the largest, that is the size for all the parameters.
    """
    largest = fits[name := table["n_parameters"].idxmax()]
    loglik, size, bic = (table[column][name] for column in ("loglik", "n_parameters", "bic"))
    effect = np.full(len(fits), largest.n_parameters / max(size, 1))
    for row, other in enumerate(fits):
        if (
            table["n_parameters"].iloc[row] < size
            and nested(models[other], models[name]) is not None
        ):
            effect[row] = largest.test(fits[other], 0)[0]
    saved = (size - table["n_parameters"]) * np.log(len(largest.weight) / effect)
    return table.assign(
        aic=2 * (np.array([fit.n_parameters for fit in fits.values()]) - table["loglik"]),
        bic=bic + 2 * (loglik - table["loglik"]) / effect - saved,
    )


def _test(
    name: Hashable,
    models: dict[Hashable, Any],
    attrs: dict[Hashable, Any],
    weighted: dict[Hashable, WeightedFit],
) -> tuple:
    sizes = {other: attrs[other]["n_parameters"] for other in attrs}
    for other in sorted((n for n in sizes if sizes[n] < sizes[name]), key=lambda n: -sizes[n]):
        if (note := nested(models[other], models[name])) is None:
            continue
        gain, df = attrs[name]["loglik"] - attrs[other]["loglik"], sizes[name] - sizes[other]
        if "log_prior" in attrs[name] or "log_prior" in attrs[other]:
            note = f"{note} {_WITH_PRIORS}".strip()
        elif gain < -_ROUNDING:
            warn(f"{name!r} contains {other!r} but fits worse, so it has missed its maximum.")
        plain = 1.0, chdtrc(df, max(2 * gain, 0))
        effect, p_value = weighted[name].test(weighted[other], 2 * gain) if weighted else plain
        return other, 2 * gain / effect, df, np.nan if NO_TEST in note else p_value, effect, note
    return None, np.nan, np.nan, np.nan, np.nan, ""
