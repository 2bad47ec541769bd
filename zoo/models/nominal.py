"""Bock's (1972) nominal response model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..data.responses import Responses
from .base import Truth
from .item_model import ItemModel
from .item_model.model import FactorArgument
from .item_model.simulation import responses


class Nominal(ItemModel):
    """Unordered categories: P(Y = k) is proportional to exp(intercept_k + scoring_k * term).

    The term is ``slope . ability``. A fit has the variables ``slope`` (item, factor), ``intercept``
    (item, threshold) for each category against the first, ``scoring`` (item, category), and any
    ``factor_correlation``. Its summary has Bock's own slopes as ``category_slope``.

    Parameters
    ----------
    data : Responses, DataFrame or array
        Text needs no order. Of responses that were read with a key, the raw options are fitted.
    factors : int, mapping or DataFrame
        As for `Graded`, and so are `correlated` and `anchors`.
    priors : str or mapping, optional
        As for `Logistic`.
    ends : mapping, optional
        For any item, the two categories whose scoring is fixed: at 0, and at one less than the
        number of categories. By default, those that go with the lowest and the highest ability.
        The choice changes no probability.
    population, reference, fixed
        Groups and covariates, and items from a bank, as for `ItemModel`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> model = iz.Nominal(iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]])
    >>> int(iz.fit(model, seed=1).estimate.attrs["n_parameters"])
    50

    References
    ----------
    Bock, R. D. (1972). Estimating item parameters and latent ability when responses are scored in
    two or more nominal categories.
    """

    name, prior_sets = "nominal", ("default", "cauchy")
    reading: ClassVar = {"categories": "sorted"}

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        factors: FactorArgument = 1,
        *,
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str | None] | None = None,
        ends: Mapping[str, Sequence[Any]] | None = None,
        population: str | None = None,
        reference: Any = None,
        fixed: Any = None,
    ) -> None:
        self._declare(
            data,
            "nominal",
            (factors, correlated, anchors),
            priors,
            (population, reference, fixed),
            ends,
        )

    @staticmethod
    def simulate(  # type: ignore[override]
        slope: Any,
        intercept: Any,
        scoring: Any,
        *,
        persons: int | None = None,
        seed: Any = None,
        factor_correlation: Any = None,
        ability: Any = None,
        return_ability: bool = False,
    ) -> Any:
        """Draw the responses of new persons, as `Graded.simulate` does.

        `intercept` is (item, threshold), for each category but the first, and `scoring` is (item,
        category).

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.Nominal.simulate([1, 2], [[1, -1], [0, 1]], [[0, 2, 1]] * 2, persons=100).shape
        (100, 2)
        """
        given = {"slope": slope, "intercept": intercept, "scoring": scoring}
        return responses(
            "nominal", given, factor_correlation, persons, seed, ability, return_ability
        )

    @classmethod
    def true_types(cls, truth: Truth) -> tuple[Any, dict[str, Any]]:
        return "nominal", {}
