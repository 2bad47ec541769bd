"""Response curves and information as numbers, with bands."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...zoo.data.frequencies import frequencies, weighted_counts
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, listing, one_of, probability, whole_number
from ..bands import Band, band_around, error_variance, marginal_probabilities
from ..fitted import Fitted
from ..items.populations import whole_sample
from ..rotation import Rotation
from .scales import scales_of

ABILITY = np.linspace(-4, 4, 65)

_MOST_CURVES = 2**21  # draws x items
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
    along = Along(Fitted.of(result, "curves", "items"), rotation, draws)
    data, names, parts = along.model.data, along.model.factors.names, []
    for item, column in along.pairs(items, factor):
        points = along.points(column, ability)
        for label, band in along.bands(item, column, points, kind, prob).items():
            where = {"item": data.items[item]} | ({"category": label} if kind == "category" else {})
            where |= {"factor": names[column]} if len(names) > 1 else {}
            name = "probability" if kind == "category" else "score"
            parts.append(pd.DataFrame(where | {"ability": points, name: band.centre} | _ends(band)))
    return pd.concat(parts, ignore_index=True).drop(columns=[*_BAND] * along.is_bank)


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
    along = Along(Fitted.of(result, "curves", "items"), rotation, draws)
    chosen, names, parts = (
        item_positions(items, along.model.data.items),
        along.model.factors.names,
        [],
    )
    for column in range(len(names)) if factor is None else [along.column(factor)]:
        points = along.points(column, ability)
        told = along.information(chosen, column, points, average_form)
        band = band_around(told, probability("prob", prob))
        columns = {"information": band.centre, "se": band.centre**-0.5}
        if not along.is_bank:
            columns |= _ends(band)
            columns["se_lower"], columns["se_upper"] = band.pointwise[::-1] ** -0.5
        label = {"factor": names[column]} if len(names) > 1 else {}
        parts.append(pd.DataFrame(label | columns, pd.Index(points, name="ability")))
    return pd.concat(parts)


def points_of(ability: Any, name: str = "ability") -> np.ndarray:
    """Return the abilities in the argument `name`."""
    try:
        points = np.array(ability, dtype=float, ndmin=1)
        if points.ndim == 1 and len(points) and np.isfinite(points).all():
            return points
    except (TypeError, ValueError):
        pass
    raise InputError(f"`{name}` must be a finite number, or a list of them.")


def _ends(band: Band) -> dict[str, np.ndarray]:
    return dict(zip(_BAND, (*band.pointwise, *band.simultaneous), strict=True))


class Along:
    """A fit's curves along its factors: first at the estimates, and then at each draw."""

    def __init__(self, fitted: Fitted, rotation: str | None, most_draws: int) -> None:
        draws, centre = (
            fitted.draws(
                min(
                    whole_number("draws", most_draws, 1, 1_000_000),
                    _MOST_CURVES // len(fitted.model.data.items),
                )
            ),
            fitted.centre(),
        )
        variables = {name: np.concatenate([centre[name][None], draws[name]]) for name in centre}
        self.model = model = fitted.model
        self.curves = model.pooled.curves(model.standardised(variables))
        self.axes, self.is_bank = Rotation(fitted, rotation).axes(variables), fitted.is_bank
        self.main_factor = scales_of(fitted, rotation).main
        self.middle = np.zeros(model.n_factors)
        if "coefficient" in centre and not fitted.is_bank:  # a covariate can move everyone from 0
            self.middle = whole_sample(model, {n: v[:1] for n, v in variables.items()})[0][
                0
            ].round()

    def column(self, factor: str) -> int:
        names = self.model.factors.names
        return names.index(one_of("factor", str(factor), names))

    def points(self, column: int, ability: Any = None) -> np.ndarray:
        """Return the abilities asked for: by default 4 units on each side of the persons."""
        origin, unit = self.model.line(column)
        return (
            origin + unit * (self.middle[column] + ABILITY)
            if ability is None
            else points_of(ability)
        )

    def pairs(self, items: str | Sequence[str] | None, factor: str | None) -> list[tuple[int, int]]:
        """Return the position of each item to draw, and of the factor to draw it along."""
        factors, chosen = self.model.factors, item_positions(items, self.model.data.items)
        if factor is None:
            return [(item, self.main_factor[item]) for item in chosen]
        column = self.column(factor)
        loads = factors.free[:, column] | bool(factors.anchors) | (items is not None)
        return [(item, column) for item in chosen if loads[item]]

    def bands(
        self, item: int, column: int, ability: np.ndarray, kind: str, prob: float
    ) -> dict[Any, Band]:
        """Return an item's band for each category's label, or one for its expected score."""
        origin, unit = self.model.line(column)
        values = marginal_probabilities(
            self.curves.at(slice(None), item), self.axes[:, column], (ability - origin) / unit
        )
        if kind == "score":
            return {None: band_around(np.arange(values.shape[1]) @ values, prob)}
        labels = self.model.data.categories[self.model.data.items[item]]
        used = np.flatnonzero(self.model.items.possible[item])
        return {labels[k]: band_around(values[:, k], prob) for k in used}

    def information(
        self, items: np.ndarray, column: int, ability: np.ndarray, average_form: bool
    ) -> np.ndarray:
        """Return the information of some items, by draw and point."""
        data, size = self.model.data, self.axes.shape[1]
        if np.linalg.matrix_rank(self.curves.slope[0, items]) < size:
            raise InputError(f"These items cannot tell the {size} factors apart; name more.")
        if average_form and self.is_bank:
            raise InputError("A bank has no persons, so no `average_form`; name the `items`.")
        shares = weighted_counts(data).sum(axis=1) / (frequencies(data) @ (data.answered > 0))
        weight = shares[items] if average_form else np.ones(len(items))
        each = (
            (self.curves.at(draw).at(items), axes[column]) for draw, axes in enumerate(self.axes)
        )
        origin, unit = self.model.line(column)
        variances = [error_variance(*own, (ability - origin) / unit, weight) for own in each]
        return 1 / np.array(variances) / unit**2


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
