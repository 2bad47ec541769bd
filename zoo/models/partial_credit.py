"""The partial-credit and rating-scale models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.responses import Responses
from ..runtime.errors import one_of
from .base import Truth
from .item_model import ItemModel
from .item_model.model import FactorArgument
from .item_model.simulation import responses

_TYPES = {
    ("free", "free"): "gpcm",
    ("equal", "free"): "pcm",
    ("free", "shared"): "grsm",
    ("equal", "shared"): "rsm",
}


class PartialCredit(ItemModel):
    """Partial credit: log P(Y = k) / P(Y = k - 1) = intercept_k + slope . ability.

    Abilities are normal. Items may differ in their numbers of categories, and missing
    cells are skipped. A fit has the variables ``slope`` (item, factor) and ``intercept`` (item,
    threshold), which need not be in order, and any ``factor_correlation``.

    Parameters
    ----------
    data : Responses, DataFrame or array
    factors : int, mapping or DataFrame
        As for `Graded`, and so are `correlated` and `anchors`.
    slopes : {"free", "equal"}
        A slope for each item (Muraki, 1992), or one for all items of a factor (Masters, 1982).
    steps : {"free", "shared"}
        With "shared", items of the same categories have the same differences between their
        intercepts. With equal slopes too, that is the rating scale model (Andrich, 1978).
    priors : str or mapping, optional
        As for `Logistic`.
    population, reference, fixed
        Groups and covariates, and items from a bank, as for `ItemModel`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]]
    >>> model = iz.PartialCredit(data, slopes="equal", steps="shared")
    >>> int(iz.fit(model, seed=1).estimate.attrs["n_parameters"])
    10

    References
    ----------
    Andrich, D. (1978). A rating formulation for ordered response categories.
    Masters, G. N. (1982). A Rasch model for partial credit scoring.
    Muraki, E. (1992). A generalized partial credit model: application of an EM algorithm.
    """

    name, prior_sets = "partial-credit", ("default", "cauchy")

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        factors: FactorArgument = 1,
        *,
        slopes: str = "free",
        steps: str = "free",
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str | None] | None = None,
        population: str | None = None,
        reference: Any = None,
        fixed: Any = None,
    ) -> None:
        kind = (
            one_of("slopes", slopes, ("free", "equal")),
            one_of("steps", steps, ("free", "shared")),
        )
        self._declare(
            data,
            _TYPES[kind],
            (factors, correlated, anchors),
            priors,
            (population, reference, fixed),
        )
        self.declaration |= {"slopes": slopes, "steps": steps}

    @staticmethod
    def simulate(  # type: ignore[override]
        slope: Any,
        intercept: Any,
        *,
        persons: int | None = None,
        seed: Any = None,
        factor_correlation: Any = None,
        ability: Any = None,
        return_ability: bool = False,
    ) -> Any:
        """Draw the responses of new persons, as `Graded.simulate` does. Intercepts have any order.

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.PartialCredit.simulate([1, 2], [[1, -1], [-0.5, 2]], persons=100, seed=1).shape
        (100, 2)
        """
        given = {"slope": slope, "intercept": intercept}
        return responses("gpcm", given, factor_correlation, persons, seed, ability, return_ability)

    @classmethod
    def true_types(cls, truth: Truth) -> tuple[Any, dict[str, Any]]:
        return "gpcm", {}
