"""Short forms: the few items that measure best, for a population, a cut score or one person."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from ...zoo.data.readers.files import side_table
from ...zoo.data.readers.new_persons import read_new_persons, refuse_unchosen
from ...zoo.data.readers.table import Grid
from ...zoo.integration.abilities.rules import NormalRule
from ...zoo.items.bank_columns import cells_in
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, listing, whole_number
from ..fitted import Fitted
from ..items.populations import Measured, group_of, place_of
from .assembly import Assembly, Quotas
from .curves import item_positions, points_of
from .shrinkage import probable_curves

_POINTS = 128  # with several factors
_LINE = np.linspace(-4.5, 4.5, 37)  # with one
_MOST_ROUNDS = 30


def select_items(
    result: Result,
    n: int = 1,
    *,
    cut: Any = None,
    content: Any = None,
    quotas: Mapping[Any, Any] | None = None,
    answers: Any = None,
    items: Any = None,
    group: Any = None,
    rotation: str | None = "quartimin",
) -> pd.DataFrame:
    """Choose the items that leave the smallest error in a score.

    The error variance at an ability is 1 / (1 + information), in units of the population's. By
    default its mean over the population is minimised, and with several factors the mean of theirs.
    Items are added one at a time, and then exchanged for as long as that helps. The choice and
    its error allow for the items' own errors, and so for slopes that are high by chance.

    Parameters
    ----------
    result
        A fit of an item model, or a `Bank`.
    n : int
        How many items to choose.
    cut : float or list of floats, optional
        Minimise the error at these abilities instead, such as a pass mark. For one factor.
    content : mapping, Series or path, optional
        Each item's topic. A file has a column of items, and one called ``topic``.
    quotas : mapping, optional
        For any topic, the number of its items, or the fewest and the most, as in ``{"algebra": 10,
        "geometry": (5, 15)}``.
    answers : mapping or Series, optional
        One person's responses so far, by item. The result is then their next `n` items, which
        minimise the error over their posterior. The answered items count towards the quotas.
    items : list of str, optional
        Choose only among these.
    group : label, optional
        For a fit with groups; by default the reference.
    rotation : str or None
        For an exploratory model, as in `rotate`.

    Returns
    -------
    pandas.DataFrame
        By ``item``, the most useful first, with any ``content``. The other columns describe the
        form of that item and all before it: the root mean square error ``se``; its ``reliability``
        in the population; and ``precision_kept``, the error variance with all the items over that
        with these. ``attrs["se_of_all"]`` is the error with all.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Logistic(iz.datasets.ability()))
    >>> iz.select_items(result, 3)["se"].round(2).to_dict()
    {'reason.4': 0.85, 'rotate.4': 0.74, 'reason.17': 0.67}
    >>> iz.select_items(result, answers={"reason.4": 0, "reason.17": 0}).index[0]
    'letter.34'
    """
    fitted = Fitted.of(result, "short forms", "items")
    names, part = pd.Index(fitted.model.data.items, name="item"), group_of(fitted, group, rotation)
    if cut is not None and answers is not None:
        raise InputError("Give `cut` or `answers`: at a cut score, the best items are everyone's.")
    if fitted.is_bank and cut is None:
        fitted.model.require_population()
    given, codes = _answers(fitted, answers)
    is_open = np.isin(np.arange(len(names)), item_positions(items, fitted.model.data.items))
    is_open &= ~np.isnan(fitted.slope_errors())
    is_open[given] = False
    if not is_open.any():
        raise InputError("No item is left to choose.")
    n = whole_number("n", n, 1, int(is_open.sum()))
    topics = _topics(content, names, is_open)
    rule = _normal(*part.moments()) if cut is None else _at_cuts(part, cut)
    rule = _posterior(part, given, codes) if len(given) else rule

    # Each factor counts by the share of its own variance, whatever its unit.
    spread = part.variances()
    axes = part.axes * np.sqrt(spread.mean() / spread)[:, None]
    probable = probable_curves(fitted, place_of(fitted.model, group))
    assembly = Assembly(part._replace(axes=axes), probable, rule, given)
    chosen = assembly.best(n, is_open, Quotas.of(topics, quotas, is_open, given, n))
    variance = np.array([assembly.variance(chosen[: k + 1]) for k in range(n)])
    of_all = assembly.variance(np.flatnonzero(is_open))
    table = pd.DataFrame({"se": np.sqrt(variance)}, names[chosen])
    if cut is None and answers is None:
        table["reliability"] = 1 - variance / spread.mean()
    table["precision_kept"] = of_all / variance
    if topics is not None:
        table.insert(0, "content", topics.iloc[chosen])
    table.attrs = {"se_of_all": float(np.sqrt(of_all))}
    return table


def _answers(fitted: Fitted, answers: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the answered items, and the responses' codes."""
    if not (answers is None or isinstance(answers, Mapping | pd.Series)):
        raise InputError("`answers` must map items to one person's responses.")
    if answers is None or not len(row := pd.Series(answers, dtype=object).dropna()):
        return np.zeros(0, int), np.zeros(0, int)
    data = fitted.model.data
    item_positions(list(row.index), data.items)
    person = read_new_persons(row.to_frame().T.infer_objects(), data, {}, is_partial=True)
    refuse_unchosen(person, fitted.model.items.possible)
    person = person.for_scores()
    return person.cells.item, person.cells.code


def _topics(content: Any, names: pd.Index, is_open: np.ndarray) -> pd.Series | None:
    if content is None:
        return None
    if isinstance(content, str | os.PathLike):
        content = _topics_in(content, names)
    if not isinstance(content, Mapping | pd.Series):
        raise InputError("`content` must map each item to its topic.")
    topics = pd.Series(content, dtype=object).rename(str)
    if not topics.index.is_unique:
        raise InputError(f"`content` has {listing(topics.index[topics.index.duplicated()])} twice.")
    topics = topics.reindex(names)
    if len(lacking := names[topics.isna() & is_open]):
        raise InputError(f"`content` has no topic for {listing(lacking)}.")
    return topics


def _topics_in(path: Any, names: pd.Index) -> pd.Series:
    """Read the column that has the most items' names, and the other one or that called topic."""

    def suits(grid: Grid) -> bool:
        return any(names.isin(grid.texts[cells]).mean() > 0.5 for cells in grid.cells.T)

    table = side_table(path, "`content`", suits)
    columns = [pd.Series(cells_in(c, False), name=c.name, dtype=object) for c in table.columns]
    items = max(columns, key=lambda c: c.isin(names).sum())
    others = [c for c in columns if c is not items and c.notna().any()]
    topics = [c for c in others if str(c.name).lower() in ("topic", "content")] or others
    if len(topics) != 1:
        raise InputError("The file of `content` needs a column of items, and one called topic.")
    return topics[0].set_axis(items).dropna()


def _at_cuts(part: Measured, cut: Any) -> NormalRule:
    if len(part.axes) > 1:
        raise InputError("`cut` needs a model with one factor.")
    points = points_of(cut, "cut")
    return NormalRule((points[None] - part.mean) / part.axes, np.full(len(points), 1 / len(points)))


def _normal(mean: np.ndarray, covariance: np.ndarray) -> NormalRule:
    """Return a rule for a normal distribution that is fine enough for the smooth error variance."""
    node, weight = _LINE[None], softmax(-(_LINE**2) / 2)
    if len(mean) > 1:
        from scipy.stats import qmc

        node = ndtri(qmc.Sobol(len(mean), scramble=False).random(_POINTS) + 0.5 / _POINTS).T
        weight = np.full(_POINTS, 1 / _POINTS)
    return NormalRule(mean[:, None] + np.linalg.cholesky(covariance) @ node, weight)


def _posterior(part: Measured, given: np.ndarray, codes: np.ndarray) -> NormalRule:
    """Return a rule for one person's posterior, by moving a normal one to it in a few rounds."""
    curves, prior = part.curves.at(given), part.moments()
    mean, covariance = prior
    for _ in range(_MOST_ROUNDS):
        node, weight = _normal(mean, covariance)
        chance = curves.probabilities(curves.slope @ node)[np.arange(len(given)), codes]
        tilt = _log_density(node, *prior) - _log_density(node, mean, covariance)
        mass = softmax(np.log(weight) + tilt + np.log(np.maximum(chance, 1e-300)).sum(axis=0))
        if 1 / (mass**2).sum() > 0.5 / (weight**2).sum():
            break
        mean, covariance = node @ mass, np.cov(node, aweights=mass, ddof=0) + covariance / 8
    return NormalRule(node, mass)


def _log_density(node: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    centred = node - mean[:, None]
    return -(np.linalg.solve(covariance, centred) * centred).sum(axis=0) / 2
