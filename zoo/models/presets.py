"""The named item models. Each is an `ItemModel` with one type of item, and a row of `DEFAULTS`."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import Any, ClassVar

from ..runtime.errors import one_of, whole_number
from .item_model.model import Data, FactorArgument, ItemModel
from .item_model.simulation import simulate

_PARTIAL_CREDIT_TYPES = {  # by `slopes`, and then by `steps`
    "free": {"free": "gpcm", "shared": "grsm"},
    "equal": {"free": "pcm", "shared": "rsm"},
}


def _passing_on(general: Callable[..., Any], *but: str) -> Callable[[Any], Any]:
    """Show in a signature the keywords that its `**options` pass on to `general`.

    Help, the command line and studies read signatures, and so get any new option of `ItemModel`.
    """

    def decorate(function: Any) -> Any:
        *named, _ = (shown := signature(function)).parameters.values()
        keywords = [p for p in signature(general).parameters.values() if p.kind == p.KEYWORD_ONLY]
        named += [p for p in keywords if p.name not in (*but, *shown.parameters)]
        function.__signature__ = shown.replace(parameters=named)
        return function

    return decorate


_declaring = _passing_on(ItemModel.__init__, "ends")
_simulating = _passing_on(simulate, "types", "guessing", "ceiling", "scoring")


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

    name = "graded"

    @_declaring
    def __init__(self, data: Data, factors: FactorArgument = 1, **options: Any) -> None:
        super().__init__(data, "graded", factors, **options)

    @staticmethod
    @_simulating
    def simulate(slope: Any, intercept: Any, **options: Any) -> Any:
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
        return simulate(slope, intercept, types="graded", **options)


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

    name = "logistic"

    @_declaring
    def __init__(
        self, data: Data, factors: FactorArgument = 1, parameters: int = 2, **options: Any
    ) -> None:
        self.parameters = whole_number("parameters", parameters, 1, 4)
        super().__init__(data, f"{self.parameters}pl", factors, **options)
        self.declaration["parameters"] = self.parameters

    @staticmethod
    @_simulating
    def simulate(
        slope: Any, intercept: Any, *, guessing: Any = 0.0, ceiling: Any = 1.0, **options: Any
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
        return simulate(
            slope, intercept, types="4pl", guessing=guessing, ceiling=ceiling, **options
        )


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

    name = "partial-credit"

    @_declaring
    def __init__(
        self,
        data: Data,
        factors: FactorArgument = 1,
        *,
        slopes: str = "free",
        steps: str = "free",
        **options: Any,
    ) -> None:
        by_steps = _PARTIAL_CREDIT_TYPES[one_of("slopes", slopes, ("free", "equal"))]
        super().__init__(data, by_steps[one_of("steps", steps, by_steps)], factors, **options)
        self.declaration |= {"slopes": slopes, "steps": steps}

    @staticmethod
    @_simulating
    def simulate(slope: Any, intercept: Any, **options: Any) -> Any:
        """Draw the responses of new persons, as `Graded.simulate` does. Intercepts have any order.

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.PartialCredit.simulate([1, 2], [[1, -1], [-0.5, 2]], persons=100, seed=1).shape
        (100, 2)
        """
        return simulate(slope, intercept, types="gpcm", **options)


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

    name = "nominal"
    reading: ClassVar = {"categories": "sorted"}

    @_passing_on(ItemModel.__init__)
    def __init__(self, data: Data, factors: FactorArgument = 1, **options: Any) -> None:
        super().__init__(data, "nominal", factors, **options)

    @staticmethod
    @_simulating
    def simulate(slope: Any, intercept: Any, scoring: Any, **options: Any) -> Any:
        """Draw the responses of new persons, as `Graded.simulate` does.

        `intercept` is (item, threshold), for each category but the first, and `scoring` is (item,
        category).

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.Nominal.simulate([1, 2], [[1, -1], [0, 1]], [[0, 2, 1]] * 2, persons=100).shape
        (100, 2)
        """
        return simulate(slope, intercept, types="nominal", scoring=scoring, **options)
