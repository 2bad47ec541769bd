"""Classical item statistics and distractors, which need no model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..runtime.errors import warn
from .forms import forms_of, is_in_booklets
from .readers import read_responses
from .responses import Responses
from .screening.sample import Sample
from .screening.trait import goes_against

WEAK_CORRELATION = 0.1

_FEWEST_CHOOSERS, _LEAST_SHARE = 10, 0.05  # of an option that could be the right one
_ERRORS = 3.0
_FEWEST_IN_A_FORM, _MOST_FORMS = 30, 100


class ItemAnalysis:
    """What `item_analysis` found. Print it for the items.

    Attributes
    ----------
    items : pandas.DataFrame
        By item: how many ``answered``; the ``mean`` category, counted from 0, and its ``sd``;
        ``facility``, the mean as a share of the highest category; ``item_rest``, the correlation
        with the score on the other items; the ``key`` and any ``likely_key``; ``flag`` and
        ``note``.
    options : pandas.DataFrame
        By item and option: the ``persons`` who chose it and their ``share``; their ``mean_score``
        on the whole test and ``mean_rest`` on the other items; and whether it ``is_key``. These are
        the raw options of an item that has a key, and otherwise its categories.
    alpha : float
    """

    def __init__(self, data: Responses) -> None:
        self._data, cells, size = data, data._cells, len(data.items)
        self._answered, self._owner = data.counts.sum(axis=1), cells.persons()
        self._mean = data.counts @ np.arange(data.counts.shape[1]) / self._answered
        self._above = cells.code - self._mean[cells.item]
        total = np.bincount(self._owner, self._above, len(data.persons))
        with np.errstate(divide="ignore", invalid="ignore"):
            self._score = self._mean.sum() + total * size / data.answered
        self._rest = self._rest_of(self._above) + (self._mean.sum() - self._mean[cells.item])

    def _rest_of(self, above: np.ndarray) -> np.ndarray:
        """Return for each response the sum of the person's others, raised to the whole test."""
        count = self._data.answered[self._owner] - 1.0
        others = np.bincount(self._owner, above)[self._owner] - above
        return others / np.where(count > 0, count, np.nan) * (len(self._data.items) - 1)

    def _agreement(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each item's correlation with the others once the reversed ones are turned round,
        and which those are. In a balanced scale the plain sum is noise."""
        data, item = self._data, self._data._cells.item
        turned = goes_against(Sample.of(data), np.ones((len(data.items), 1), bool))
        turned &= [name not in data.key for name in data.items]
        rest = self._rest_of(np.where(turned[item], -self._above, self._above))
        with np.errstate(divide="ignore", invalid="ignore"):
            return _correlations(item, self._above, rest), turned

    @cached_property
    def items(self) -> pd.DataFrame:
        data, names = self._data, pd.Index(self._data.items, name="item")
        squares = np.bincount(data._cells.item, self._above**2)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = {
                "answered": self._answered,
                "mean": self._mean,
                "sd": np.sqrt(squares / (self._answered - 1)),
            }
            columns["facility"] = self._mean / [len(data.categories[item]) - 1 for item in names]
            columns["item_rest"] = _correlations(data._cells.item, self._above, self._rest)
        table, key = pd.DataFrame(columns, names), data.key
        keyed = {item: self._options(item) for item in key}
        table["key"] = pd.Series(
            [", ".join(map(str, key.get(n, ()))) or None for n in names], names, object
        )
        table["likely_key"] = pd.Series(
            [_likely_key(keyed[n]) if n in key else None for n in names], names, object
        )
        agreement, turned = self._agreement()
        notes = [
            _note(row, keyed.get(row.Index), own, turned.sum() > is_turned)
            for row, own, is_turned in zip(table.itertuples(), agreement, turned, strict=True)
        ]
        return table.assign(flag=list(map(bool, notes)), note=notes)

    @cached_property
    def options(self) -> pd.DataFrame:
        tables = {item: self._options(item) for item in self._data.items}
        return pd.concat(tables, names=["item", "option"]).drop(columns="error")

    @cached_property
    def alpha(self) -> float:
        return alpha(self._data, np.ones(len(self._data.items), bool))

    @cached_property
    def _cells_of(self) -> dict[str, np.ndarray]:
        order = np.argsort(self._data._cells.item, kind="stable")
        return dict(
            zip(self._data.items, np.split(order, np.cumsum(self._answered)[:-1]), strict=True)
        )

    def _options(self, item: str) -> pd.DataFrame:
        at = self._cells_of[item]
        return _options(
            self._data,
            item,
            self._owner[at],
            self._data._cells.code[at],
            self._score,
            self._rest[at],
        )

    def __repr__(self) -> str:
        shown = self.items.dropna(axis=1, how="all").drop(columns="flag").round(2).fillna("")
        return f"{shown.to_string()}\nCronbach's alpha is {self.alpha:.3f}"


def item_analysis(data: Any, **reading: Any) -> ItemAnalysis:
    """Describe each item and its options, and flag those that look wrong.

    An item is flagged for a likely wrong key, if a distractor that at least 5% chose has choosers
    who beat the key's on the other items, and the average by three standard errors; or else if it
    correlates under 0.1 with those, once any reversed ones are turned round. A person's score is
    raised to the whole test, by how far they lie above the means of their items.

    Parameters
    ----------
    data : Responses, DataFrame, array or path
    **reading
        The options of `read_responses`, such as `key`.

    Returns
    -------
    ItemAnalysis
        With the tables `items` and `options`, and `alpha`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.item_analysis(iz.datasets.lsat7()).items["item_rest"].round(2).tolist()
    [0.25, 0.25, 0.31, 0.22, 0.17]
    """
    data = data if isinstance(data, Responses) and not reading else read_responses(data, **reading)
    if data.weights is not None:
        warn("Classical statistics describe the sample as it is, and leave its weights aside.")
    return ItemAnalysis(data)


def _correlations(item: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return each item's correlation of two values a response, where the second is known."""
    known, size = np.isfinite(other), item.max() + 1
    item, count = item[known], np.bincount(item[known], minlength=size)
    x, y = (
        own[known] - (np.bincount(item, own[known], size) / count)[item] for own in (one, other)
    )
    xy, xx, yy = (np.bincount(item, product, size) for product in (x * y, x * x, y * y))
    return np.where((count > 2) & (xx * yy > 1e-12), xy / np.sqrt(xx * yy), np.nan)


def _options(
    data: Responses, item: str, persons: Any, codes: Any, score: Any, rest: Any
) -> pd.DataFrame:
    """Return an item's rows, from its persons, their codes and rest scores, and all scores."""
    labels, key = data.categories[item], data.key.get(item, ())
    if data._answers and item in data._answers.choices:
        choices = data._answers.choices[item]
        raw = choices.by_person(len(data.persons)).codes[persons]
        labels, (persons, codes, rest) = (
            choices.options,
            (own[raw >= 0] for own in (persons, raw, rest)),
        )
    known, size = np.isfinite(rest), len(labels)
    chosen, ranked = np.bincount(codes, minlength=size), np.bincount(codes[known], minlength=size)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {"persons": chosen, "share": chosen / chosen.sum()}
        columns["mean_score"] = np.bincount(codes, score[persons], size) / chosen
        columns["mean_rest"] = np.bincount(codes[known], rest[known], size) / ranked
        columns["error"] = (rest[known].std() if known.any() else np.nan) / np.sqrt(ranked)
    columns["is_key"] = np.array([label in key for label in labels])
    return pd.DataFrame(columns, pd.Index(labels, dtype=object))


def _likely_key(options: pd.DataFrame) -> Any:
    """Return a distractor whose choosers beat those of every key, and clearly beat the average."""
    known = options[options["mean_rest"].notna()]
    is_common = (known["persons"] >= _FEWEST_CHOOSERS) & known["share"].between(_LEAST_SHARE, 0.99)
    rivals = known[
        is_common
        & (known["mean_rest"] > known["mean_rest"][known["is_key"]].to_numpy().max(initial=-np.inf))
    ]
    if not len(rivals):
        return None
    lead = rivals["mean_rest"] - np.average(known["mean_rest"], weights=known["persons"])
    lead /= rivals["error"] * np.sqrt(1 - rivals["share"])
    return lead.idxmax() if lead.max() > _ERRORS else None


def _note(row: Any, options: Any, agreement: float, others_turned: bool) -> str:
    if row.likely_key is not None:
        means = options["mean_rest"]
        keyed = means[options["is_key"]].max()
        others = (
            f"those who chose the key, {row.key}, {keyed:.1f}"
            if keyed == keyed
            else f"nobody chose the key, {row.key}"
        )
        return (
            f"The key may be wrong. Those who chose option {row.likely_key} average "
            f"{means.loc[row.likely_key]:.1f} on the other items, and {others}."
        )
    figure = f"correlation {agreement:.2f}" + ", with the reversed ones turned" * int(others_turned)
    if agreement < -WEAK_CORRELATION:
        return f"It goes against the other items ({figure}). Is it reversed?"
    if agreement < WEAK_CORRELATION:
        return f"It hardly goes with the other items ({figure})."
    return ""


def alpha(data: Responses, chosen: np.ndarray) -> float:
    """Return Cronbach's alpha of the items in a mask, among those who answered them all.

    In booklets it is the mean over persons of their own booklet's. Where no such set is common, it
    rests on each pair's covariance, for a test of the typical length.
    """
    cells = data._cells.where(chosen[data._cells.item])
    forms = forms_of(cells, _FEWEST_IN_A_FORM, _MOST_FORMS if is_in_booklets(data) else 1)
    forms = [form for form in forms if len(form.items) > 1]
    if sum(len(form.persons) for form in forms) > np.count_nonzero(np.diff(cells.start)) / 2:
        tables = [cells.of(f.persons).code.reshape(len(f.persons), -1).astype(float) for f in forms]
        each = [_alpha(t.var(axis=0).mean(), t.sum(axis=1).var(), t.shape[1]) for t in tables]
        return float(np.average(each, weights=list(map(len, tables))))
    means = np.bincount(cells.item, cells.code) / np.maximum(np.bincount(cells.item), 1)
    above, lengths = cells.code - means[cells.item], np.diff(cells.start)
    if not (pairs := (lengths * (lengths - 1)).sum()):
        return np.nan
    covariance = ((np.bincount(cells.persons(), above) ** 2).sum() - above @ above) / pairs
    length, variance = lengths[lengths > 0].mean(), np.mean(above**2)
    return _alpha(variance, length * (variance + (length - 1) * covariance), length)


def _alpha(of_an_item: float, of_the_sum: float, length: float) -> float:
    return length / (length - 1) * (1 - length * of_an_item / of_the_sum) if of_the_sum else np.nan
