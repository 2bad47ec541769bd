"""Samejima's (1969) graded response model."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..curves import Curves
from ..errors import InputError, listing, warn
from ..factor_model import FactorModel
from ..factors import correlation_of, declare, free_of
from ..model import SHARED, Variables
from ..priors import choose_priors
from ..readers import read_responses
from ..responses import Responses
from .simulate import simulate
from .thresholds import Thresholds, cuts, numbered, order, unorder

if TYPE_CHECKING:
    import pymc as pm

PRIORS = {
    "default": {"slope": "StudentT(3, mu=0, sigma=2.5)", "intercept": "StudentT(3, mu=0, sigma=5)"},
    "cauchy": {"slope": "Cauchy(0, 1)", "intercept": "Cauchy(0, 1)"},  # Liu (2015, section 4.1)
}
_CORRELATION_PRIOR = {"factor_correlation": "LKJ(1)"}

MAX_ITEMS = 2000

_PROBIT_SCALE = 1.7
_SLOPE_LIMIT = 20.0  # a standardised loading of 0.996
_CORRELATION_LIMIT = 20.0  # on the free scale: a multiple correlation of 0.999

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

    simulate = staticmethod(simulate)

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
        _check_items(self.data)
        self.factors = declare(
            factors,
            correlated,
            anchors,
            self.data.items,
            lambda size: self._unrotated(size)[0].loading,
        )
        if self.n_factors > 1:
            self._linked()
        self.dims = {"slope": ("item", "factor"), "intercept": ("item", "threshold")}
        chosen = self.data.counts > 0
        self.coords = {
            "item": list(self.data.items),
            "factor": list(self.factors.names),
            "threshold": np.arange(1, chosen.shape[1]),
        }
        named, self.refusals = PRIORS, {}
        if self.factors.correlated:
            named = {name: texts | _CORRELATION_PRIOR for name, texts in PRIORS.items()}
            self.dims["factor_correlation"] = ("factor", "other_factor")
            self.coords["other_factor"] = self.coords["factor"]
            self.methods = ("ml", "nuts")
            self.refusals = dict.fromkeys(("fiducial", "polytope"), _NOT_FIDUCIAL)
        self.dims |= {"difficulty": self.dims["intercept"], "loading": self.dims["slope"]}
        self.priors = choose_priors(priors, named)
        texts = {name: prior.text for name, prior in self.priors.items()}
        self.has_own_priors = texts != named["default"]
        self.declaration = {**self.factors.declaration, "priors": texts}

        self.layout = Thresholds.of(chosen, self.factors.free)
        self.outcome_of = numbered(chosen)
        owners = [np.nonzero(mask)[0] for mask in (self.factors.free, self.layout.has_data)]
        self.item_of_parameter = np.concatenate(
            [*owners, np.full(self.factors.n_correlations, SHARED)]
        )
        self.cautions = _unused_categories(self.data)
        for caution in self.cautions:
            warn(caution)

    @staticmethod
    def constrain_in(xp: Any, vectors: Any, layout: Thresholds) -> Variables:
        return {
            "slope": xp.where(layout.is_free, vectors[..., layout.slope_at], 0.0),
            "intercept": order(xp, vectors[..., layout.intercept_at], layout),
        }

    def constrain(self, vectors: np.ndarray) -> Variables:
        variables = super().constrain(vectors)
        if self.factors.correlated:
            free = vectors[..., self.item_of_parameter == SHARED]
            variables["factor_correlation"] = correlation_of(np, free, self.n_factors)
        return variables

    def unconstrain(self, variables: Variables) -> np.ndarray:
        parts = [
            variables["slope"][..., self.factors.free],
            unorder(np, variables["intercept"], self.layout),
        ]
        if self.factors.correlated:
            parts.append(free_of(np, variables["factor_correlation"], self.n_factors))
        return np.concatenate(parts, axis=-1)

    @staticmethod
    def log_table(variables: Variables, node: Any, layout: Thresholds) -> Any:
        from .table import GradedTable

        slope, intercept = variables["slope"][:, 0], variables["intercept"]
        return GradedTable()(slope, intercept, node, layout.n_outcomes)

    def curves(self, variables: Variables, xp: Any = np) -> Curves:
        slope = self._independent_slopes(variables, xp)
        return Curves(slope, cuts(xp, variables["intercept"], self.layout))

    def graph(self, rule: Any) -> pm.Model:
        from .graph import build_graph

        return build_graph(self, rule)

    @property
    def graph_key(self) -> Hashable:
        priors = tuple(self.declaration["priors"].values())
        shapes = [(array.shape, array.tobytes()) for array in (self.outcome_of, self.factors.free)]
        return self.name, priors, *shapes

    def starts(self) -> list[np.ndarray]:
        counts = self.data.counts
        below = (np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True))[:, :-1]
        below = np.where(self.layout.has_data, below, np.nan)
        starts = []
        for loading, correlation in self._first_guesses:
            common = (loading @ correlation * loading).sum(axis=1, keepdims=True)
            loading = loading / np.maximum(1, np.sqrt(common) / 0.85)
            spread = 1 / np.sqrt(1 - np.minimum(common, 0.85**2))
            variables = {
                "slope": _PROBIT_SCALE * loading * spread,
                "intercept": np.log(1 / below - 1) * spread,
                "factor_correlation": correlation,
            }
            starts.append(self.unconstrain(variables))
        return starts

    def limits(self) -> np.ndarray:
        sizes = self.factors.free.sum(), self.layout.has_data.sum(), self.factors.n_correlations
        return np.repeat([_SLOPE_LIMIT, np.inf, _CORRELATION_LIMIT], sizes)

    def priors_orient(self) -> bool:
        density = self.priors["slope"].log_density(np.outer([1, -1], np.geomspace(0.01, 30, 50)))
        return not np.allclose(*density)

    def derive(self, variables: Variables) -> Variables:
        slope = variables["slope"]
        variance = (self._independent_slopes(variables) ** 2).sum(axis=-1, keepdims=True)
        length = slope if self.n_factors == 1 else np.sqrt(variance)
        with np.errstate(divide="ignore", invalid="ignore"):
            difficulty = -variables["intercept"] / length
        # Liu (2015), equations 4.3, 4.6 and 4.8.
        return {"difficulty": difficulty, "loading": slope / np.sqrt(variance + _PROBIT_SCALE**2)}

    def category_at(self, where: dict[str, Any]) -> Any:
        if "threshold" not in where:
            return None
        labels = self.data.categories[where["item"]]
        return labels[where["threshold"]] if where["threshold"] < len(labels) else None


def _check_items(data: Responses) -> None:
    if len(data.items) > MAX_ITEMS:
        raise InputError(f"Graded takes at most {MAX_ITEMS:,} items; got {len(data.items):,}.")
    n_chosen = (data.counts > 0).sum(axis=1)
    if constant := [item for item, n in zip(data.items, n_chosen, strict=True) if n < 2]:
        raise InputError(
            f"Fewer than two different responses were given to {listing(constant)}, so there is "
            "nothing to estimate. Leave such items out with the `items` option."
        )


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
