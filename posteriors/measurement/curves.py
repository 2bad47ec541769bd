"""Response curves and information as numbers, with bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.models.item_model.sizes import MANY_ITEMS
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, listing, one_of, probability, whole_number
from ..bands import OTHER_POINTS, Band, band_around, error_variance, marginal_probabilities
from ..effects import df_of
from ..fitted import Fitted, stacked
from ..intervals import finite_numbers
from ..items.populations import whole_sample
from ..rotation import Rotation
from .scales import scales_of

ABILITY = np.linspace(-4, 4, 65)

_MOST_CURVES, _MOST_SHOWN = 2**21, 2**17  # draws x items: all, and those that were asked for
_FEWEST_DRAWS, _FEW_OTHERS, _FEW_POINTS = 200, 8, 17
_BAND = ("lower", "upper", "simultaneous_lower", "simultaneous_upper")


def curves(
    result: Result,
    ability: Any = None,
    items: str | Sequence[str] | None = None,
    *,
    kind: str = "category",
    factor: str | None = None,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
    draws: int = 2000,
) -> pd.DataFrame:
    """Return items' category probabilities or expected scores: the numbers behind `plot_curves`.

    Parameters
    ----------
    result
        From `fit` or `load`; or a `Bank`, which has no bands. A DIF fit gives the reference
        group's curves.
    ability : number or list, optional
        By default, 65 points from -4 to 4, moved to where covariates or a bank put the persons.
    items, kind, factor, prob, rotation, draws
        As in `plot_curves`.

    Returns
    -------
    pandas.DataFrame
        A row for each ``item``, ``category`` and ``ability``, with the ``probability`` at the
        estimates. For ``kind="score"`` there is no category, and the column is ``score``. Then come
        ``lower`` and ``upper``, and the band that holds at all the abilities at once. With several
        factors, a column names the ``factor`` that the curve runs along.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Logistic(iz.datasets.lsat7()), seed=1)
    >>> iz.curves(result, 0).query("category == 1")["probability"].round(2).tolist()
    [0.86, 0.69, 0.86, 0.62, 0.86]
    """
    kind, prob = one_of("kind", kind, ("category", "score")), probability("prob", prob)
    along = Along(result, items, rotation, draws)
    data, names, rows, values = along.model.data, along.model.factors.names, [], []
    for item, column in along.pairs(factor):
        points = along.points(column, ability)
        for label, band in along.bands(item, column, points, kind, prob).items():
            rows.append((data.items[item], label, names[column]))
            values.append(np.vstack([points, *band]))
    table = pd.DataFrame(rows, columns=["item", "category", "factor"])
    table = table.loc[table.index.repeat(len(points))].reset_index(drop=True)
    table[["ability", "score" if kind == "score" else "probability", *_BAND]] = np.hstack(values).T
    unused = ["category"] * (kind == "score") + ["factor"] * (len(names) == 1)
    return table.drop(columns=unused + [*_BAND] * along.fitted.is_bank)


def information(
    result: Result,
    ability: Any = None,
    items: str | Sequence[str] | None = None,
    *,
    factor: str | None = None,
    average_form: bool = False,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
    draws: int = 500,
) -> pd.DataFrame:
    """Return a test's information and standard error: the numbers behind `plot_information`.

    With several factors, the error variance is averaged over the other abilities, and the
    information is its inverse.

    Parameters
    ----------
    result
        From `fit` or `load`; or a `Bank`, which has no bands.
    ability : number or list, optional
        By default, 65 points from -4 to 4, moved to where covariates or a bank put the persons.
    items : str or list of str, optional
        The items that make up the test; by default all.
    average_form : bool
        Count each item by the share of persons who answered it, as suits a test in booklets.
    factor : str, optional
        Only this factor; by default each in turn.
    prob, rotation, draws
        As in `plot_curves`.

    Returns
    -------
    pandas.DataFrame
        By ``ability``: the ``information`` and its ``se`` at the estimates, and the information's
        bands as in `curves`. ``se_lower`` and ``se_upper`` follow from those. With several
        factors, the first column names the ``factor``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Logistic(iz.datasets.lsat7()), seed=1)
    >>> iz.information(result, [-1, 1])["information"].round(2).tolist()
    [1.46, 0.4]
    """
    along, prob = Along(result, items, rotation, draws), probability("prob", prob)
    names, parts = along.model.factors.names, []
    for column in range(len(names)) if factor is None else [along.column(factor)]:
        points = along.points(column, ability)
        band = band_around(along.information(column, points, average_form), prob, along.df)
        columns = {"information": band.centre, "se": band.centre**-0.5}
        if not along.fitted.is_bank:
            columns |= zip(_BAND, np.vstack(band[1:]), strict=True)
            columns["se_lower"], columns["se_upper"] = band.pointwise[::-1] ** -0.5
        label = {"factor": names[column]} if len(names) > 1 else {}
        parts.append(pd.DataFrame(label | columns, pd.Index(points, name="ability")))
    return pd.concat(parts)


def points_of(ability: Any, name: str = "ability") -> np.ndarray:
    """Return the abilities in the argument `name`."""
    if not len(points := finite_numbers(ability)) or np.isnan(points[0]):
        raise InputError(f"`{name}` must be a finite number, or a list of them.")
    return points


class Along:
    """Some items' curves along the factors: first at the estimates, and then at each draw."""

    def __init__(self, result: Result, items: Any, rotation: str | None, draws: int) -> None:
        self.fitted = fitted = Fitted.of(result, "curves", "items")
        self.model = model = fitted.model
        self.items, self.are_named = item_positions(items, model.data.items), items is not None
        most = max(_MOST_SHOWN // len(self.items), _FEWEST_DRAWS)
        most = min(most, _MOST_CURVES // len(model.data.items))
        centre = fitted.centre()
        variables = stacked(centre, fitted.draws(min(whole_number("draws", draws, 1, 10**6), most)))
        self.curves = model.pooled.curves(model.standardised(variables))
        self.axes = Rotation(fitted, rotation).axes(variables)
        self.df = float(np.quantile(df_of(fitted, "intercept"), 0.5, method="lower"))
        self.main_factor, self.middle = scales_of(fitted, rotation).main, np.zeros(model.n_factors)
        if "coefficient" in centre and not fitted.is_bank:  # a covariate can move everyone from 0
            self.middle = whole_sample(model, stacked(centre))[0][0].round()

    def column(self, factor: str) -> int:
        names = self.model.factors.names
        return names.index(one_of("factor", str(factor), names))

    def points(self, column: int, ability: Any = None) -> np.ndarray:
        """Return the abilities asked for: by default 4 units on each side of the persons."""
        origin, unit = self.model.line(column)
        usual = origin + unit * (self.middle[column] + ABILITY)
        return usual if ability is None else points_of(ability)

    def pairs(self, factor: str | None) -> list[tuple[int, int]]:
        """Return the position of each item to draw, and of the factor to draw it along."""
        if factor is None:
            return [(item, self.main_factor[item]) for item in self.items]
        factors, column = self.model.factors, self.column(factor)
        loads = factors.free[:, column] | bool(factors.anchors) | self.are_named
        return [(item, column) for item in self.items if loads[item]]

    def bands(
        self, item: int, column: int, ability: np.ndarray, kind: str, prob: float
    ) -> dict[Any, Band]:
        """Return an item's band for each category's label, or one for its expected score."""
        (origin, unit), curves = self.model.line(column), self.curves.at(slice(None), item)
        values = marginal_probabilities(curves, self.axes[:, column], (ability - origin) / unit)
        if kind == "score":
            codes = np.arange(values.shape[1])
            return {None: band_around(codes @ values, prob, self.df, codes[-1])}
        labels = self.model.data.categories[self.model.data.items[item]]
        used = np.flatnonzero(self.model.items.possible[item])
        bands = [band_around(values[:, k], prob, self.df, 1) for k in used[int(len(used) == 2) :]]
        if len(used) == 2:  # the lower category's band is the mirror image of the higher one's
            bands.insert(0, Band(1 - bands[0].centre, *(1 - ends[::-1] for ends in bands[0][1:])))
        return {labels[k]: band for k, band in zip(used, bands, strict=True)}

    def information(self, column: int, ability: np.ndarray, average_form: bool) -> np.ndarray:
        """Return the items' information, by draw and point."""
        data, items, size = self.model.data, self.items, self.axes.shape[1]
        if np.linalg.matrix_rank(self.curves.slope[0, items]) < size:
            raise InputError(f"These items cannot tell the {size} factors apart; name more.")
        if average_form and self.fitted.is_bank:
            raise InputError("A bank has no persons, so no `average_form`; name the `items`.")
        shares = data.weighted_counts.sum(axis=1) / (data.frequencies @ (data.answered > 0))
        weight = shares[items] if average_form else np.ones(len(items))
        origin, unit = self.model.line(column)

        def told(draw: int, points: np.ndarray, n_others: int) -> np.ndarray:
            curves, z = self.curves.at(draw, items), (points - origin) / unit
            return 1 / error_variance(curves, self.axes[draw, column], z, weight, n_others)

        # How far each draw is from the estimate shows at a few values of the other factors, and in
        # a long test at a few abilities.
        n_others = 1 if self.model.factors.free.sum(axis=1).max() == 1 else _FEW_OTHERS
        is_long = len(items) > MANY_ITEMS and len(np.unique(ability)) > _FEW_POINTS
        few = np.linspace(ability.min(), ability.max(), _FEW_POINTS) if is_long else ability
        rough = np.array([told(draw, few, n_others) for draw in range(len(self.axes))])
        rough = np.array([np.interp(ability, few, each) for each in rough]) if is_long else rough
        return rough / rough[0] * told(0, ability, OTHER_POINTS) / unit**2


def item_positions(asked: str | Sequence[str] | None, items: tuple[str, ...]) -> np.ndarray:
    """Return the positions of the items that were asked for, by default all."""
    if asked is None:
        return np.arange(len(items))
    names = [asked] if isinstance(asked, str) else [str(name) for name in asked]
    place = {item: j for j, item in enumerate(items)}
    if (unknown := [name for name in names if name not in place]) or not names:
        raise InputError(f"Unknown item {listing(unknown)}; choose from {listing(items)}.")
    if len(set(names)) < len(names):
        raise InputError("`items` names an item twice.")
    return np.array([place[name] for name in names])
