"""The one- to four-parameter logistic models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.responses import Responses
from ..items.logistic import ASYMPTOTES
from ..runtime.errors import whole_number
from .base import Truth
from .item_model import ItemModel
from .item_model.model import FactorArgument
from .item_model.simulation import responses


class Logistic(ItemModel):
    """P(Y = 1) = guessing + (ceiling - guessing) * expit(intercept + slope . ability).

    Items are binary, and the higher of an item's two categories counts as 1. Abilities are
    normal, and missing cells are skipped. A fit has the variables ``slope`` (item, factor) and
    ``intercept`` (item), and those of ``guessing``, ``ceiling`` and ``factor_correlation`` that the
    model has.

    Parameters
    ----------
    data : Responses, DataFrame or array
    factors : int, mapping or DataFrame
        As for `Graded`, and so are `correlated` and `anchors`.
    parameters : {1, 2, 3, 4}
        With 1, the items of a factor share one slope. 3 adds ``guessing``, and 4 ``ceiling``.
    priors : str or mapping, optional
        ``"default"``, ``"none"`` (flat on the asymptotes), ``"cho"`` (Cho, 2020),
        ``"hierarchical"``, or by variable as for `Graded`, as in ``{"guessing": "Beta(6, 16)",
        "ceiling": None}``. ``ml`` uses the Beta priors on the asymptotes and all that you give;
        ``gvem`` only the former, and a Normal one on the intercepts. The fiducial methods, for the
        2PL, use none.
    population, reference, fixed
        Groups and covariates, and items from a bank, as for `ItemModel`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> model = iz.Logistic(iz.datasets.lsat7(), parameters=1)
    >>> iz.fit(model, seed=1).estimate["slope"].values.round(2).ravel().tolist()
    [1.01, 1.01, 1.01, 1.01, 1.01]

    References
    ----------
    Cho, A. E. (2020). Gaussian variational estimation for multidimensional item response theory.
    """

    name, prior_sets = "logistic", ("default", "none", "cho")
    preferred_methods = ("ml", "gvem")

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        factors: FactorArgument = 1,
        parameters: int = 2,
        *,
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str | None] | None = None,
        population: str | None = None,
        reference: Any = None,
        fixed: Any = None,
    ) -> None:
        self.parameters = whole_number("parameters", parameters, 1, 4)
        self.asymptotes = ASYMPTOTES[: max(self.parameters - 2, 0)]
        self._declare(
            data,
            f"{self.parameters}pl",
            (factors, correlated, anchors),
            priors,
            (population, reference, fixed),
        )
        self.declaration["parameters"] = self.parameters

    @staticmethod
    def simulate(  # type: ignore[override]
        slope: Any,
        intercept: Any,
        *,
        persons: int | None = None,
        seed: Any = None,
        guessing: Any = 0.0,
        ceiling: Any = 1.0,
        factor_correlation: Any = None,
        ability: Any = None,
        return_ability: bool = False,
    ) -> Any:
        """Draw the responses of new persons, as a table of 0 and 1.

        Parameters
        ----------
        slope : array of shape (item,) or (item, factor)
        intercept : array of shape (item,)
        guessing, ceiling : float or array of shape (item,)
        persons, seed, factor_correlation, ability, return_ability
            As in `Graded.simulate`.

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.Logistic.simulate([1.0, 2.0], [1, -1], guessing=0.25, persons=100, seed=1).shape
        (100, 2)
        """
        given = {"slope": slope, "intercept": intercept, "guessing": guessing, "ceiling": ceiling}
        return responses("4pl", given, factor_correlation, persons, seed, ability, return_ability)

    @classmethod
    def true_types(cls, truth: Truth) -> tuple[Any, dict[str, Any]]:
        guessing, ceiling = np.max(truth.get("guessing", 0)), np.min(truth.get("ceiling", 1))
        return "4pl", {"parameters": 4 if ceiling < 1 else 3 if guessing > 0 else 2}

    @classmethod
    def _true_items(cls, truth: Truth) -> Any:
        return super()._true_items({"guessing": 0, "ceiling": 1} | truth)
