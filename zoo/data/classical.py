"""Classical item statistics and distractors, which need no model."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .forms import forms_of, is_in_booklets
from .frequencies import frequencies, weighted_counts
from .readers import read_responses
from .responses import Responses, positions_by
from .screening.sample import Sample
from .screening.trait import goes_against

WEAK_CORRELATION = 0.1

_FEWEST_CHOOSERS, _LEAST_SHARE = 10, 0.05  # of an option that could be the right one
_ERRORS = 3.0
_FEWEST_IN_A_FORM, _MOST_FORMS = 30, 100


class Scales(NamedTuple):
    """The sets of items that are added up: one for each factor."""

    members: np.ndarray  # items x scales
    main: np.ndarray  # by item: the scale that it is judged in

    @classmethod
    def whole(cls, n_items: int) -> "Scales":
        """Return the one scale of all the items."""
        return cls(np.ones((n_items, 1), bool), np.zeros(n_items, int))

    def total(self, by_item: np.ndarray) -> np.ndarray:
        """Return, for each item, the sum of a value over the items of its scale."""
        return (by_item * 1.0 @ self.members)[self.main]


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

    def __init__(self, data: Responses, scales: Scales | None = None) -> None:
        self._data, cells, counts = data, data.cells, weighted_counts(data)
        self._scales, self._owner = scales or Scales.whole(len(data.items)), cells.persons()
        self._answered, self._times = counts.sum(axis=1), frequencies(data)[self._owner]
        self._mean = counts @ np.arange(counts.shape[1]) / np.maximum(self._answered, 1e-300)
        self._above = cells.code - self._mean[cells.item]
        self._count = self._on_its_scale(np.ones(len(cells.item)))
        self._length = self._scales.total(np.ones(len(data.items)))[cells.item]
        expected = self._scales.total(self._mean)[cells.item]
        self._score = expected + self._on_its_scale(self._above) * self._length / self._count
        self._rest = self._rest_of(self._above) + expected - self._mean[cells.item]

    def _on_its_scale(self, by_cell: np.ndarray) -> np.ndarray:
        """Return, for each response, the person's sum of a value over the scale of its item."""
        item, (members, main) = self._data.cells.item, self._scales
        sums = [np.bincount(self._owner, by_cell * scale[item]) for scale in members.T]
        return np.array(sums)[main[item], self._owner]

    def _rest_of(self, above: np.ndarray) -> np.ndarray:
        """Return for each response the sum of the person's others, raised to the whole scale."""
        count = np.where(self._count > 1, self._count - 1, np.nan)
        return (self._on_its_scale(above) - above) / count * (self._length - 1)

    def _agreement(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each item's correlation with the others once the reversed ones are turned round,
        and which those are. In a balanced scale the plain sum is noise."""
        data, item = self._data, self._data.cells.item
        turned = goes_against(Sample.of(data), self._scales.members)
        turned &= [name not in data.key for name in data.items]
        rest = self._rest_of(np.where(turned[item], -self._above, self._above))
        with np.errstate(divide="ignore", invalid="ignore"):
            return _correlations(item, self._above, rest, self._times), turned

    @cached_property
    def items(self) -> pd.DataFrame:
        data, names = self._data, pd.Index(self._data.items, name="item")
        item = data.cells.item
        squares = np.bincount(item, self._times * self._above**2)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = {
                "answered": np.rint(self._answered).astype(int),
                "mean": np.where(self._answered > 0, self._mean, np.nan),
                "sd": np.sqrt(squares / (self._answered - 1)),
            }
            columns["facility"] = columns["mean"] / [len(data.categories[n]) - 1 for n in names]
            columns["item_rest"] = _correlations(item, self._above, self._rest, self._times)
        table, key = pd.DataFrame(columns, names), data.key
        keyed = {item: self._options(item) for item in key}
        table["key"] = pd.Series(
            [", ".join(map(str, key.get(n, ()))) or None for n in names], names, object
        )
        table["likely_key"] = pd.Series(
            [_likely_key(keyed[n]) if n in key else None for n in names], names, object
        )
        agreement, turned = self._agreement()
        others_turned = self._scales.total(turned) > turned
        notes = [
            _note(row, keyed.get(row.Index), own, others)
            for row, own, others in zip(table.itertuples(), agreement, others_turned, strict=True)
        ]
        return table.assign(flag=list(map(bool, notes)), note=notes)

    @cached_property
    def options(self) -> pd.DataFrame:
        tables = {item: self._options(item) for item in self._data.items}
        return pd.concat(tables, names=["item", "option"]).drop(columns=["rows", "error"])

    @cached_property
    def alpha(self) -> float:
        return alpha(self._data, np.ones(len(self._data.items), bool))

    @cached_property
    def _cells_of(self) -> dict[str, np.ndarray]:
        return positions_by(self._data.cells.item, self._data.items)

    def _options(self, item: str) -> pd.DataFrame:
        """Return an item's options. Their ``rows`` and ``error`` are those of the actual sample."""
        data, at = self._data, self._cells_of[item]
        labels, codes = data.categories[item], data.cells.code[at]
        if data.raw_answers and item in data.raw_answers.choices:
            choices = data.raw_answers.choices[item]
            raw = choices.by_person(len(data.persons)).codes[self._owner[at]]
            labels, codes, at = choices.options, raw[raw >= 0], at[raw >= 0]
        total, times = partial(np.bincount, codes, minlength=len(labels)), self._times[at]
        ranked, rest = times * np.isfinite(self._rest[at]), np.nan_to_num(self._rest[at])
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.sqrt(_variance(rest, ranked))
            columns = {
                "persons": np.rint(total(times)).astype(int),
                "share": total(times) / times.sum(),
                "mean_score": total(times * self._score[at]) / total(times),
                "mean_rest": total(ranked * rest) / total(ranked),
                "is_key": np.array([label in data.key.get(item, ()) for label in labels]),
                "rows": total(times > 0),
                "error": spread * np.sqrt(total(ranked**2)) / total(ranked),
            }
        return pd.DataFrame(columns, pd.Index(labels, dtype=object))

    def __repr__(self) -> str:
        shown = self.items.dropna(axis=1, how="all").drop(columns="flag").round(2).fillna("")
        return f"{shown.to_string()}\nCronbach's alpha is {self.alpha:.3f}"


def item_analysis(data: Any, **reading: Any) -> ItemAnalysis:
    """Describe each item and its options, and flag those that look wrong.

    An item is flagged for a likely wrong key, if a distractor that at least 5% chose has choosers
    who beat the key's on the other items, and the average by three standard errors; or else if it
    correlates under 0.1 with those, once any reversed ones are turned round. A person's score is
    raised to the whole test, by how far they lie above the means of their items.

    Every figure uses any `weights`, and whole-number weights give the figures of repeated rows.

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
    return ItemAnalysis(data)


def _variance(values: np.ndarray, times: np.ndarray) -> Any:
    """Return the weighted variance along the first axis."""
    return times @ (values - times @ values / times.sum()) ** 2 / times.sum()


def _correlations(item: np.ndarray, one: Any, other: Any, times: np.ndarray) -> np.ndarray:
    """Return each item's weighted correlation of two values a response, where both are known."""
    times, other = times * np.isfinite(other), np.nan_to_num(other)
    count = np.bincount(item, times)
    x, y = (own - (np.bincount(item, times * own) / count)[item] for own in (one, other))
    xy, xx, yy = (np.bincount(item, times * product) for product in (x * y, x * x, y * y))
    return np.where((count > 2) & (xx * yy > 1e-12), xy / np.sqrt(xx * yy), np.nan)


def _likely_key(options: pd.DataFrame) -> Any:
    """Return a distractor whose choosers beat those of every key, and clearly beat the average."""
    known = options[options["mean_rest"].notna()]
    is_common = (known["rows"] >= _FEWEST_CHOOSERS) & known["share"].between(_LEAST_SHARE, 0.99)
    rivals = known[
        is_common
        & (known["mean_rest"] > known["mean_rest"][known["is_key"]].to_numpy().max(initial=-np.inf))
    ]
    if not len(rivals):
        return None
    lead = rivals["mean_rest"] - np.average(known["mean_rest"], weights=known["share"])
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
    cells, times = data.cells.where(chosen[data.cells.item]), frequencies(data)
    forms = forms_of(cells, _FEWEST_IN_A_FORM, _MOST_FORMS if is_in_booklets(data) else 1, times)
    forms, lengths = [form for form in forms if len(form.items) > 1], np.diff(cells.start)
    sizes = [times[form.persons].sum() for form in forms]
    if sum(sizes) > times @ (lengths > 0) / 2:
        each = []
        for persons, items in forms:
            codes, own = cells.of(persons).code.reshape(len(persons), -1), times[persons]
            variances = _variance(codes, own).mean(), _variance(codes.sum(axis=1), own)
            each.append(_alpha(*variances, len(items)))
        return float(np.average(each, weights=sizes))
    if not (pairs := times @ (lengths * (lengths - 1))):
        return np.nan
    by_cell = times[owner := cells.persons()]
    means = np.bincount(cells.item, by_cell * cells.code)
    above = cells.code - (means / np.maximum(np.bincount(cells.item, by_cell), 1e-300))[cells.item]
    squares = by_cell @ above**2
    covariance = (times @ np.bincount(owner, above, len(times)) ** 2 - squares) / pairs
    length, variance = by_cell.sum() / (times @ (lengths > 0)), squares / by_cell.sum()
    return _alpha(variance, length * (variance + (length - 1) * covariance), length)


def _alpha(of_an_item: float, of_the_sum: float, length: float) -> float:
    return (
        length / (length - 1) * (1 - length * of_an_item / of_the_sum)
        if of_the_sum > 1e-12
        else np.nan
    )
