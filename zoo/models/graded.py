"""Samejima's (1969) graded response model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.responses import Responses
from .base import Truth
from .item_model import ItemModel
from .item_model.model import FactorArgument
from .item_model.simulation import responses


class Graded(ItemModel):
    """The graded response model: logit P(Y >= k) = intercept_k + slope . ability.

    Abilities are normal. Items may differ in their numbers of categories, and missing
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
        in a bifactor model. With correlated factors the default method is ``ml``.
    anchors : list of str, optional
        For an exploratory model, one item fewer than the factors: the first loads only on F1, the
        second only on F1 and F2, and so on. By default, strong and unlike items.
    priors : str or mapping, optional
        ``"default"``, ``"cauchy"`` (Liu, 2015), ``"hierarchical"``, or by variable. ``nuts`` uses
        them all, and ``ml`` those that you give. With hierarchical ones ``ml`` is the default.
        That may be a PyMC distribution, with numbers or lists by item for arguments; the same as
        text, as in ``{"slope": "LogNormal(0, 0.5)"}``; or a function that may add hyperpriors, and
        returns a distribution or the values. An item's intercepts are sorted draws.
    population, reference, fixed
        Groups and covariates, and items from a bank, as for `ItemModel`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]], priors="cauchy")
    <Graded model of 2,800 persons and 5 items>
    >>> scales = {"A": ["A2", "A3", "A4"], "N": ["N1", "N2", "N3"]}
    >>> iz.Graded(iz.datasets.bfi()[scales["A"] + scales["N"]], scales).methods
    ('ml', 'fiducial', 'nuts', 'gvem')

    References
    ----------
    Samejima, F. (1969). Estimation of latent ability using a response pattern of graded scores.
    Liu, Y. (2015). Generalized fiducial inference for graded response models.
    """

    name, prior_sets = "graded", ("default", "cauchy")

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        factors: FactorArgument = 1,
        *,
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str | None] | None = None,
        population: str | None = None,
        reference: Any = None,
        fixed: Any = None,
    ) -> None:
        self._declare(
            data, "graded", (factors, correlated, anchors), priors, (population, reference, fixed)
        )
        self.preferred_methods = (
            ("ml", "fiducial") if self.features else ("fiducial", "polytope", "nuts")
        )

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
        ability : distribution, callable or array, optional
            What takes the place of standard normal draws, before any correlation is applied: a
            distribution of SciPy or PyMC, text such as ``"SkewNormal(alpha=4)"``, a function of a
            generator and a shape, or a persons x factors array, which needs no `persons`.
        return_ability : bool
            Return a pair: the responses, and the persons x factors abilities.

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
        given = {"slope": slope, "intercept": intercept}
        return responses(
            "graded", given, factor_correlation, persons, seed, ability, return_ability
        )

    @classmethod
    def true_types(cls, truth: Truth) -> tuple[Any, dict[str, Any]]:
        return "graded", {}
