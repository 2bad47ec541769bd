"""What a survey's design does to a weighted log-likelihood, for comparing fits.

In a simple random sample, each parameter raises twice the maximum by a chi-square with 1 degree of
freedom. Under a design that is multiplied by a *design effect*: the variance of the weighted total
of the persons' scores along the parameter, over the information about it. The
criteria (Lumley and Scott, 2015) and the test (Rao and Scott, 1984) follow from those effects.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import fdtrc

from ..posteriors.families import code_for
from ..posteriors.format import model_of
from ..posteriors.low_rank import WITHIN
from ..zoo.data.clusters import FEWEST_DF, Clusters
from ..zoo.runtime.errors import InputError

_MANY_DF = 1e9


class WeightedFit:
    """The persons with responses: each one's weight, log-likelihood and standardised scores."""

    def __init__(self, groups: dict[str, xr.Dataset]) -> None:
        model, estimate = model_of(groups), groups["estimate"]
        if WITHIN in estimate:
            raise InputError(
                "Under a survey's design, `compare` needs the whole information matrix, and these "
                "fits have too many parameters for one. Compare them on fewer items."
            )
        surface = code_for(model, "surface")(model, estimate)
        self.survey, self.rows = model.data.survey, np.flatnonzero(model.data.answered)
        self.clusters = self.survey.design and Clusters(self.survey, *surface.members)
        self.weight, self.loglik = self.survey.weight[self.rows], surface.loglik[surface.of_person]
        patterns, scores = np.arange(len(surface.loglik)), list(surface.scores())
        order = np.argsort(np.concatenate([patterns[at] for at, _ in scores]))
        self.scores = np.concatenate([score for _, score in scores])[order[surface.of_person]]
        # A parameter on its bound has no score, and counts once as it does in AIC.
        held = estimate.attrs["n_parameters"] - self.scores.shape[1]
        self.n_parameters = np.trace(self.covariance(self.scores)[0]) + held

    def covariance(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Return that of the weighted totals of persons x columns, and its degrees of freedom."""
        values = values - self.weight @ values / self.weight.sum()
        matrix = self.survey.covariance([(self.rows, values)])
        if not self.clusters:
            return matrix, _MANY_DF
        squares = self.clusters.squares(self.rows, values).sum(axis=1, keepdims=True)
        factor, df = self.clusters.correction(squares, np.trace(matrix))
        return matrix * factor[0], df[0]

    def test(self, smaller: "WeightedFit", chi2: float) -> tuple[float, Any]:
        """Return the mean design effect of the parameters that a `smaller` model lacks, and the
        p-value of the likelihood ratio `chi2` with the second-order correction."""
        # The other's scores are sums of this fit's, and those parameters are the other directions.
        weighted = self.scores.T * self.weight
        sums = np.linalg.lstsq(weighted @ self.scores, weighted @ smaller.scores)[0]
        shared = np.linalg.svd(sums)[0]
        count = max(len(shared) - smaller.scores.shape[1], 1)
        effects, df = self.covariance(self.scores @ shared[:, -count:])
        # From few clusters, the effects seem more unequal than they are.
        total, squares = np.trace(effects), (effects**2).sum()
        squares = (squares - total**2 / df) * df**2 / max((df - 1) * (df + 2), 1)
        equals = total**2 / np.clip(squares, total**2 / count, total**2)
        p_value = fdtrc(equals, equals * df, max(chi2, 0) / total)
        return total / count, np.nan if df < FEWEST_DF else p_value
