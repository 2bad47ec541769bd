"""Samejima's (1969) graded response model, with one factor."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from ..association import Association
from ..errors import InputError, listing, warn
from ..model import Model, Variables
from ..priors import choose_priors
from ..readers import read_responses
from ..responses import Responses
from .simulate import simulate
from .thresholds import Thresholds, numbered, order, unorder

if TYPE_CHECKING:
    import pymc as pm

    from ..marginal.quadrature import Rule

PRIORS = {
    "default": {"slope": "StudentT(3, mu=0, sigma=2.5)", "intercept": "StudentT(3, mu=0, sigma=5)"},
    "cauchy": {"slope": "Cauchy(0, 1)", "intercept": "Cauchy(0, 1)"},  # Liu (2015, section 4.1)
}

MAX_ITEMS = 2000

_PROBIT_SCALE = 1.7
_SLOPE_LIMIT = 20.0  # a standardised loading of 0.996


class Graded(Model):
    """The graded response model: logit P(Y >= k) = intercept_k + slope * ability.

    Ability is standard normal. Items may differ in their numbers of categories, and missing cells
    are skipped. A fit has the variables ``slope`` (item, factor) and ``intercept`` (item,
    threshold); the intercept is NaN for a threshold that an item lacks or that has no data.

    Parameters
    ----------
    data : Responses, DataFrame or array
    factors : int
        The number of factors, which must be 1.
    priors : str or mapping, optional
        For ``nuts``: ``"default"``, ``"cauchy"`` (Liu, 2015), or text for either variable, as in
        ``{"slope": "LogNormal(0, 0.5)"}``. An item's intercepts are sorted draws from their prior.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]], priors="cauchy")
    <Graded model of 2,800 persons and 5 items>

    References
    ----------
    Samejima, F. (1969). Estimation of latent ability using a response pattern of graded scores.
    Liu, Y. (2015). Generalized fiducial inference for graded response models.
    """

    name = "graded"
    methods = ("fiducial", "nuts", "ml")
    dims: ClassVar[dict[str, tuple[str, ...]]] = {
        "slope": ("item", "factor"),
        "intercept": ("item", "threshold"),
        "difficulty": ("item", "threshold"),
        "loading": ("item", "factor"),
    }
    layout: Thresholds

    simulate = staticmethod(simulate)

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        factors: int = 1,
        *,
        priors: str | Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(factors, int | np.integer) or factors != 1:
            raise InputError(f"Graded fits one factor, so `factors` must be 1; got {factors!r}.")
        self.data = read_responses(data)
        _check_items(self.data)
        self.priors = choose_priors(priors, PRIORS)
        texts = {name: prior.text for name, prior in self.priors.items()}
        self.has_own_priors = texts != PRIORS["default"]
        self.declaration = {"factors": 1, "priors": texts}

        chosen = self.data.counts > 0
        self.layout = Thresholds.of(chosen)
        self.outcome_of = numbered(chosen)
        self.item_of_parameter = np.append(
            np.arange(len(chosen)), np.nonzero(self.layout.has_data)[0]
        )
        self.coords = {
            "item": list(self.data.items),
            "factor": ["F1"],
            "threshold": np.arange(1, chosen.shape[1]),
        }
        self.cautions = _unused_categories(self.data)
        for caution in self.cautions:
            warn(caution)

    @cached_property
    def _association(self) -> Association:
        return Association.of(self.data)

    @staticmethod
    def constrain_in(xp: Any, vectors: Any, layout: Thresholds) -> Variables:
        return {
            "slope": vectors[..., layout.slope_at],
            "intercept": order(xp, vectors[..., layout.intercept_at], layout),
        }

    def unconstrain(self, variables: Variables) -> np.ndarray:
        free = unorder(np, variables["intercept"], self.layout)
        return np.concatenate([variables["slope"][..., 0], free], axis=-1)

    @staticmethod
    def log_table(variables: Variables, node: Any, layout: Thresholds) -> Any:
        from .table import GradedTable

        slope, intercept = variables["slope"][:, 0], variables["intercept"]
        return GradedTable()(slope, intercept, node, layout.n_outcomes)

    def graph(self, rule: Rule) -> pm.Model:
        from .graph import build_graph

        return build_graph(self, rule)

    @property
    def graph_key(self) -> Hashable:
        priors = tuple(self.declaration["priors"].values())
        return self.name, priors, self.outcome_of.shape, self.outcome_of.tobytes()

    def starts(self) -> list[np.ndarray]:
        counts = self.data.counts
        below = (np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True))[:, :-1]
        below = np.where(self.layout.has_data, below, np.nan)
        starts = []
        for component in self._association.loadings:
            loading = np.clip(0.9 * component, -0.85, 0.85)[:, None]
            spread = 1 / np.sqrt(1 - loading**2)
            slope, intercept = _PROBIT_SCALE * loading * spread, np.log(1 / below - 1) * spread
            starts.append(self.unconstrain({"slope": slope, "intercept": intercept}))
        return starts

    def limits(self) -> np.ndarray:
        return np.repeat([_SLOPE_LIMIT, np.inf], [len(self.data.items), self.layout.has_data.sum()])

    def most_information(self, vector: np.ndarray) -> float:
        # A response tells less than the logistic variate behind it, whose information is 1/3.
        squares = np.sort(vector[: len(self.data.items)] ** 2)
        return float(squares[-self._longest :].sum() / 3)

    @cached_property
    def _longest(self) -> int:
        return int(self.data.answered.max())

    def unidentified(self) -> str | None:
        items = min(self._association.members(), key=len)
        if len(items) >= 3:
            return None
        names = listing(self.data.items[item] for item in items)
        linked = "" if len(items) == len(self.data.items) else " that persons answered together"
        return f"One factor needs at least 3 items{linked} to identify slopes; got only {names}."

    def orient(self, variables: Variables) -> Variables:
        signs = self._association.signs(self.derive(variables)["loading"][..., 0])
        return {**variables, "slope": variables["slope"] * signs[..., None]}

    def reflections(self, variables: Variables) -> list[Variables]:
        return [variables, {**variables, "slope": -variables["slope"]}]

    def priors_orient(self) -> bool:
        density = self.priors["slope"].log_density(np.outer([1, -1], np.geomspace(0.01, 30, 50)))
        return not np.allclose(*density)

    def derive(self, variables: Variables) -> Variables:
        slope = variables["slope"]
        with np.errstate(divide="ignore", invalid="ignore"):
            difficulty = -variables["intercept"] / slope
        # Liu (2015), equations 4.3 and 4.1.
        return {"difficulty": difficulty, "loading": slope / np.sqrt(slope**2 + _PROBIT_SCALE**2)}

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
