"""DIF on the scale of the scores: how many points it gives a group, or costs it (Meade, 2010)."""

import numpy as np
import pandas as pd

from ...posteriors.effects import df_of, interval_from_draws
from ...posteriors.fitted import Fitted
from ...posteriors.intervals import COLUMNS
from ...posteriors.measurement.scales import scales_of, warn_of_reversed
from ...zoo.integration.marginal.quadrature import rule_for
from ...zoo.models.dif import DIF
from ...zoo.parameters.blocks import Variables
from ...zoo.population.normal import MEAN, SD

_DRAWS = 400


def score_gaps(model: DIF, draws: Variables) -> np.ndarray:
    """Return the mean gap in an expected score, and its mean size, as draws x items x groups.

    The gap is a group's curve less the reference's, and the mean is over that group's abilities.
    Both curves follow one sum of the abilities, so that is a single integral. With covariates, the
    sum is taken as normal, with the mean and variance that it has in the whole group.
    """
    (node, log_weight), found = rule_for(8), []

    def expected(view: Variables, spread: np.ndarray) -> np.ndarray:
        curves = model.pooled.curves(view)
        variance = (curves.slope**2).sum(axis=-1) + np.vecdot(view["slope"] @ spread, view["slope"])
        prob = curves.probabilities(np.sqrt(variance)[..., None] * node)
        return np.arange(prob.shape[-2]) @ prob

    for rows, _, view_of, covariates in model.strata(model.data):
        view, spread = view_of(draws), np.zeros((model.n_factors,) * 2)
        if covariates is not None:
            weight, slopes = model.data.survey.weight[rows], draws["coefficient"]
            view[MEAN] = view[MEAN] + np.average(covariates, 0, weight) @ slopes
            covariance = np.atleast_2d(np.cov(covariates.T, aweights=weight, ddof=0))
            spread = slopes.mT @ covariance @ slopes
        gap = expected(view, spread) - expected(draws | {n: view[n] for n in (MEAN, SD)}, spread)
        found.append([gap, np.abs(gap)] @ np.exp(log_weight))
    has_score = model.effects.known & model.items.where(lambda family: family.is_ordered)[:, None]
    return np.where(has_score, np.stack(found, axis=-1), np.nan)


def whole_test(fitted: Fitted, prob: float) -> pd.DataFrame:
    """Return a row for each focal group and factor, with sums over the items that it was given."""
    model, centre, parts = fitted.model, fitted.centre(), []
    signed, unsigned = score_gaps(model, {name: v[None] for name, v in centre.items()})[:, 0]
    drawn = score_gaps(model, fitted.draws(_DRAWS))[0]
    df = np.broadcast_to(df_of(fitted, "dif"), signed.shape)
    for factor, items in zip(model.factors.names, scales_of(fitted).members.T, strict=True):
        warn_of_reversed(np.array(model.data.items)[items], centre["slope"][items])
        gap, draws = (np.nansum(gaps[..., items, :], axis=-2) for gaps in (signed, drawn))
        values = interval_from_draws(fitted, gap, draws, prob, df[items].min(axis=0))
        columns = {"factor": factor} if model.n_factors > 1 else {}
        columns |= dict(zip(("score_gap", *COLUMNS[1:]), values, strict=True))
        columns["unsigned_gap"] = np.nansum(unsigned[items], axis=0)
        columns["items"] = np.isfinite(signed[items]).sum(axis=0)
        table = pd.DataFrame(columns, pd.Index(model.effects.labels, name="group"))
        parts.append(table[model.effects.focal])
    return pd.concat(parts)
