"""Samejima's (1969) graded response model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data.readers import read_responses
from ...data.responses import Responses
from ...items.curves import Curves
from ...runtime.errors import listing
from ..factor_model import VAGUE_PRIORS, FactorModel
from ..model import Variables
from ..simulation import responses
from .thresholds import Thresholds, cuts, order, unorder

if TYPE_CHECKING:
    import pymc as pm

PRIORS = {
    "default": VAGUE_PRIORS,
    "cauchy": {"slope": "Cauchy(0, 1)", "intercept": "Cauchy(0, 1)"},  # Liu (2015, section 4.1)
}

_NOT_FIDUCIAL = (
    "The fiducial methods need independent factors, and these are correlated. Use 'ml' or 'nuts'; "
    "or declare an exploratory or bifactor model, or correlated=False."
)


class Graded(FactorModel):
    """The graded response model: logit P(Y >= k) = intercept_k + slope . ability.

    Abilities are standard normal. Items may differ in their numbers of categories, and missing
    cells are skipped. A fit has the variables ``slope`` (item, factor) and ``intercept`` (item,
    threshold), and ``factor_correlation`` if the factors correlate. The intercept is NaN for a
    threshold that an item lacks or that has no data.

    Parameters
    ----------
    data : Responses, DataFrame or array
    factors : int, mapping or DataFrame
        A number, for an exploratory model. For a confirmatory or bifactor model, a mapping from
        each factor's name to its items, or an items x factors table of 0 and 1.
    correlated : bool, optional
        Whether named factors correlate. By default they do, unless one of them has every item, as
        in a bifactor model. Only ``ml`` and ``nuts`` fit correlated factors.
    anchors : list of str, optional
        For an exploratory model, one item fewer than the factors: the first loads only on F1, the
        second only on F1 and F2, and so on. By default, strong and unlike items.
    priors : str or mapping, optional
        For ``nuts``: ``"default"``, ``"cauchy"`` (Liu, 2015), or text for any variable, as in
        ``{"slope": "LogNormal(0, 0.5)"}``. An item's intercepts are sorted draws from their prior.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]], priors="cauchy")
    <Graded model of 2,800 persons and 5 items>
    >>> scales = {"A": ["A2", "A3", "A4"], "N": ["N1", "N2", "N3"]}
    >>> iz.Graded(iz.datasets.bfi()[scales["A"] + scales["N"]], scales).methods
    ('ml', 'nuts')

    References
    ----------
    Samejima, F. (1969). Estimation of latent ability using a response pattern of graded scores.
    Liu, Y. (2015). Generalized fiducial inference for graded response models.
    """

    name = "graded"
    methods: tuple[str, ...] = ("fiducial", "polytope", "nuts", "ml")
    layout: Thresholds

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        factors: int | Mapping[str, Sequence[str]] | pd.DataFrame = 1,
        *,
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str] | None = None,
    ) -> None:
        self.data = read_responses(data)
        self._declare_factors(factors, correlated, anchors)
        self.layout = Thresholds.of(self.data.counts > 0, self.factors.free)
        self.coords["threshold"] = np.arange(1, self.data.counts.shape[1])
        masks = {"slope": self.factors.free, "intercept": self.layout.has_data}
        self._declare_variables(
            {"slope": ("item", "factor"), "intercept": ("item", "threshold")},
            {name: np.nonzero(mask)[0] for name, mask in masks.items()},
        )
        self._declare_priors(priors, PRIORS)
        self.refusals = {}
        if self.factors.correlated:
            self.methods = ("ml", "nuts")
            self.refusals = dict.fromkeys(("fiducial", "polytope"), _NOT_FIDUCIAL)
        self._screen(self._assumptions(), _unused_categories(self.data))

    @staticmethod
    def simulate(
        slope: Any,
        intercept: Any,
        *,
        persons: int,
        seed: Any = None,
        factor_correlation: Any = None,
    ) -> pd.DataFrame:
        """Draw the responses of new persons.

        Parameters
        ----------
        slope : array of shape (item,) or (item, factor)
        intercept : array of shape (item, threshold)
            Falling along each row. NaN marks a threshold that the item lacks.
        persons : int
        seed : int or numpy.random.Generator, optional
        factor_correlation : array of shape (factor, factor), optional
            By default the factors are independent.

        Returns
        -------
        pandas.DataFrame
            Persons by items, with categories numbered from 0. Items keep their names when the
            parameters come from a fit.

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.Graded.simulate([1.0, 2.0], [[1, -1], [0.5, -2]], persons=100, seed=1).shape
        (100, 2)
        """
        return responses(slope, intercept, [], factor_correlation, persons, seed)

    @staticmethod
    def constrain_in(xp: Any, vectors: Any, layout: Thresholds) -> Variables:
        return {
            "slope": xp.where(layout.is_free, vectors[..., layout.slope_at], 0.0),
            "intercept": order(xp, vectors[..., layout.intercept_at], layout),
        }

    def unconstrain(self, variables: Variables) -> np.ndarray:
        slopes = variables["slope"][..., self.factors.free]
        return self._joined([slopes, unorder(np, variables["intercept"], self.layout)], variables)

    @staticmethod
    def log_table(variables: Variables, node: Any, layout: Thresholds) -> Any:
        from .table import GradedTable

        slope, intercept = variables["slope"].sum(axis=1), variables["intercept"]
        return GradedTable()(slope, intercept, node, layout.n_outcomes)

    def curves(self, variables: Variables, xp: Any = np) -> Curves:
        slope = self._independent_slopes(variables, xp)
        return Curves(slope, cuts(xp, variables["intercept"], self.layout), slope[..., :0])

    def graph(self, rule: Any) -> pm.Model:
        from .graph import build_graph

        return build_graph(self, rule)

    def starts(self) -> list[np.ndarray]:
        counts = self.data.counts
        below = (np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True))[:, :-1]
        below = np.where(self.layout.has_data, below, np.nan)
        return [self.unconstrain(self._matching(*guess, below)) for guess in self._first_guesses]

    def category_at(self, where: dict[str, Any]) -> Any:
        if "threshold" not in where:
            return None
        labels = self.data.categories[where["item"]]
        return labels[where["threshold"]] if where["threshold"] < len(labels) else None


def _unused_categories(data: Responses) -> tuple[str, ...]:
    unused = [
        f"{label} of {item}"
        for item, counts in zip(data.items, data.counts, strict=True)
        for label, count in zip(data.categories[item], counts, strict=False)
        if count == 0
    ]
    message = (
        f"Nobody chose category {listing(unused, most=20)}. Each such category leaves one "
        "threshold without data, reported as NaN; the other thresholds keep their labels."
    )
    return (message,) if unused else ()
