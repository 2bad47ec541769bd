"""Classical item statistics and distractors, which need no model."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .forms import forms_of, is_in_booklets
from .readers import read_responses
from .responses import Responses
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
        self._data, self._scales = data, scales or Scales.whole(len(data.items))
        self._times, self._counts = data.frequencies, data.weighted_counts
        self._answered, codes = self._counts.sum(axis=1), np.arange(self._counts.shape[1])
        self._mean = self._counts @ codes / np.maximum(self._answered, 1e-300)
        self._above = codes - self._mean[:, None]  # items x categories
        # Persons x the categories of all items. Its products give sums by person or by category.
        cells = data.cells._replace(item=data.cells.item * len(codes) + data.cells.code)
        self._chosen = cells.matrix(np.ones(len(cells.item)), self._above.size)
        self._count, self._sum = map(self._by_scale, (np.ones_like(self._above), self._above))

    def _by_scale(self, values: np.ndarray) -> np.ndarray:
        """Return persons x scales: the sums of items x categories `values` over the responses."""
        return self._chosen @ np.vstack(values[..., None] * self._scales.members[:, None])

    def _item_rest(self, turned: np.ndarray) -> np.ndarray:
        """Return each item's correlation with the mean of the others, of which some are `turned`.

        That mean is share * (total - value), so its moments follow from a few sums by category.
        """
        value = np.where(turned[:, None], -self._above, self._above)
        total, has_rest = self._by_scale(value), self._count > 1
        share = has_rest / np.maximum(self._count - 1, 1)
        terms = has_rest, share, share * total, share**2, share**2 * total, (share * total) ** 2
        sums = self._chosen.T @ (self._times[:, None] * np.hstack(terms))
        sums = sums.reshape(*value.shape, len(terms), -1)[range(len(value)), ..., self._scales.main]
        n, s, st, ss, sst, sstt = np.moveaxis(sums, -1, 0)
        rest, squares, count = st - value * s, sstt - 2 * value * sst + value**2 * ss, n.sum(axis=1)
        x = self._above - ((n * self._above).sum(axis=1) / count)[:, None]
        xx, yy = (n * x**2).sum(axis=1), squares.sum(axis=1) - rest.sum(axis=1) ** 2 / count
        varies = (count > 2) & (np.minimum(xx, yy) > 1e-12 * count)
        return np.where(varies, (x * rest).sum(axis=1) / np.sqrt(xx * yy), np.nan)

    @cached_property
    def items(self) -> pd.DataFrame:
        data, names = self._data, pd.Index(self._data.items, name="item")
        # In a balanced scale the plain sum is noise, so notes go by one with reversed items turned.
        turned = goes_against(Sample(data), self._scales.members) & ~names.isin(data.key)
        with np.errstate(divide="ignore", invalid="ignore"):
            columns = {
                "answered": np.rint(self._answered).astype(int),
                "mean": np.where(self._answered > 0, self._mean, np.nan),
                "sd": np.sqrt((self._counts * self._above**2).sum(axis=1) / (self._answered - 1)),
            }
            columns["facility"] = columns["mean"] / [len(data.categories[n]) - 1 for n in names]
            columns["item_rest"] = self._item_rest(np.zeros_like(turned))
            agreement = self._item_rest(turned) if turned.any() else columns["item_rest"]
        table, key = pd.DataFrame(columns, names), data.key
        keyed = {item: self._options(item) for item in key}
        keys = [", ".join(map(str, key.get(n, ()))) or None for n in names]
        likely = [_likely_key(keyed[n]) if n in key else None for n in names]
        table["key"], table["likely_key"] = (pd.Series(x, names, object) for x in (keys, likely))
        others_turned = self._scales.total(turned) > turned
        notes = [
            _note(row, keyed.get(row.Index), value, others)
            for row, value, others in zip(table.itertuples(), agreement, others_turned, strict=True)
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
    def _by_item(self) -> dict[str, tuple[int, np.ndarray, np.ndarray]]:
        return {item: (j, *found) for j, (item, found) in enumerate(self._data.by_item().items())}

    def _options(self, item: str) -> pd.DataFrame:
        """Return an item's options. Their ``rows`` and ``error`` are those of the actual sample."""
        data, (j, persons, codes) = self._data, self._by_item[item]
        labels, above, scale = data.categories[item], self._above[j, codes], self._scales.main[j]
        if data.raw_answers and item in data.raw_answers.choices:
            choices = data.raw_answers.choices[item]
            raw = choices.by_person(len(data.persons)).codes[persons]
            labels, codes = choices.options, raw[raw >= 0]
            persons, above = persons[raw >= 0], above[raw >= 0]
        # Scores are raised to the whole scale, by how far they lie above their items' means.
        members = self._scales.members[:, scale]
        count, lead = self._count[persons, scale], self._sum[persons, scale]
        usual, length = members @ self._mean, members.sum()
        score = usual + lead * length / count
        rest = usual - self._mean[j] + (lead - above) * (length - 1) / np.maximum(count - 1, 1)
        total, times = partial(np.bincount, codes, minlength=len(labels)), self._times[persons]
        ranked = times * (count > 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.sqrt(_variance(rest, ranked))
            columns = {
                "persons": np.rint(total(times)).astype(int),
                "share": total(times) / times.sum(),
                "mean_score": total(times * score) / total(times),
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


def _likely_key(options: pd.DataFrame) -> Any:
    """Return a distractor whose choosers beat those of every key, and clearly beat the average."""
    known = options[options["mean_rest"].notna()]
    is_common = (known["rows"] >= _FEWEST_CHOOSERS) & known["share"].between(_LEAST_SHARE, 0.99)
    best_key = known["mean_rest"][known["is_key"]].to_numpy().max(initial=-np.inf)
    rivals = known[is_common & (known["mean_rest"] > best_key)]
    if not len(rivals):
        return None
    lead = rivals["mean_rest"] - np.average(known["mean_rest"], weights=known["share"])
    lead /= rivals["error"] * np.sqrt(1 - rivals["share"])
    return lead.idxmax() if lead.max() > _ERRORS else None


def _note(row: Any, options: Any, agreement: float, others_turned: bool) -> str:
    if row.likely_key is not None:
        means = options["mean_rest"]
        keyed = means[options["is_key"]].max()
        chose = f"those who chose the key, {row.key}, {keyed:.1f}"
        others = f"nobody chose the key, {row.key}" if np.isnan(keyed) else chose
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
    cells, times = data.cells.where(chosen[data.cells.item]), data.frequencies
    forms = forms_of(cells, _FEWEST_IN_A_FORM, _MOST_FORMS if is_in_booklets(data) else 1, times)
    forms, lengths = [form for form in forms if len(form.items) > 1], np.diff(cells.start)
    sizes = [times[form.persons].sum() for form in forms]
    if sum(sizes) > times @ (lengths > 0) / 2:
        each = []
        for persons, items in forms:
            codes, weight = cells.of(persons).code.reshape(len(persons), -1), times[persons]
            variances = _variance(codes, weight).mean(), _variance(codes.sum(axis=1), weight)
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
    if not of_the_sum > 1e-12:
        return np.nan
    return length / (length - 1) * (1 - length * of_an_item / of_the_sum)
