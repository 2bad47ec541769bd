"""`Bank`: the parameters of items, without the data that they came from."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.data.responses import Responses
from ..zoo.items.bank import ItemTable
from ..zoo.items.bank_errors import COLUMNS
from ..zoo.items.bank_extras import Extras, as_saved, population_rows
from ..zoo.items.bank_reader import read_items
from ..zoo.models.item_model.of_bank import BankModel
from ..zoo.population.groups import place_among
from ..zoo.runtime.compat import result_groups
from ..zoo.runtime.errors import InputError, one_of
from ..zoo.runtime.table_text import as_csv
from ..zoo.runtime.writing import refuse_to_replace, write
from .bank_errors import errors_of
from .fitted import Fitted, stacked
from .format import APPROXIMATION
from .intervals import checked_scale
from .items.populations import measured
from .linking import CRITERIA, linked


class Bank:
    """Item parameters without data: to score persons from, or to hold `fixed` in a model.

    Parameters
    ----------
    source : result, path or DataFrame
        A fit of an item model or `Rasch`, or a table with a row for each item. Its first column or
        index has their names. The others are ``slope`` (or ``a``; 1 if absent); ``intercept`` or
        ``difficulty`` (or ``b``), numbered from 1 for items of several steps; and any of
        ``guessing`` (or ``c``), ``ceiling``, ``scoring_0`` and on, ``type`` and ``categories``.
        The layouts of mirt, TIMSS, catR, ltm, PROMIS, IRTPRO and Rasch programs are read as well.
    scale : float
        What the table's slopes and intercepts are multiplied by: 1.7 for the normal metric.
    types : str or mapping, optional
        The type of all items, or of each, where the table states none. Binary items need none.
    categories : list or mapping, optional
        The labels of all items' categories, or of each one's, lowest first. By default those of the
        table, or else the numbers from 0.
    columns : mapping, optional
        Our name for a column, and then the table's: ``{"item": "CO_ITEM", "a": "NU_PARAM_A"}``.
        ``"unused"`` lists numeric columns that are not parameters.
    sheet : str, optional
        The sheet's name in a workbook.
    population : pair of numbers, optional
        The mean and SD of ability, for scores. By default those that the fit or the table states,
        or else 0 and 1.
    group : label, optional
        For a fit of `DIF`: the one group whose items and population the bank holds, and whose
        persons it scores. By default the reference.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each item: slopes and intercepts, without 1.7, and the coding of its answers.
        Its ``attrs`` carry the population and a fit's errors, also to any subset of its rows.
    population : pandas.DataFrame
        The rows that `save` writes below those, such as ``ability_mean`` and ``ability_sd``. There
        are none for a standard normal population.
    linking : pandas.Series or None
        For a bank that `link` returned, the ``slope`` and ``intercept`` of the line that takes an
        old ability to a new one, the ``error`` of linking, and the number of common ``items``.

    Examples
    --------
    >>> import itemzoo as iz
    >>> import pandas as pd
    >>> bank = iz.Bank(pd.DataFrame({"a": [1.0, 0.8], "b": [0, 1]}, ["q1", "q2"]), scale=1.7)
    >>> iz.score(bank, pd.DataFrame({"q1": [1], "q2": [0]}))["estimate"].round(2).tolist()
    [0.28]
    """

    linking: pd.Series | None = None

    def __init__(
        self,
        source: Any,
        scale: float = 1,
        *,
        types: Any = None,
        categories: Any = None,
        columns: Any = None,
        sheet: str | None = None,
        population: Any = None,
        group: Any = None,
    ) -> None:
        if isinstance(source, str | os.PathLike) and os.fspath(source).endswith(".nc"):
            from .storage import load

            source = load(source)
        if group is not None and "dif" not in result_groups(source).get("posterior", ()):
            raise InputError("`group` is for a fit of DIF. Other banks serve every group.")
        if not result_groups(source):
            self._table = read_items(source, scale, types, categories, columns, sheet)
        elif scale != 1 or any(given is not None for given in (types, categories, columns, sheet)):
            raise InputError(
                "A fit states its own `scale`, `types` and `categories`, and has no `columns`."
            )
        else:
            self._table = _table_of(Fitted.of(source, "bank", "items"), group)
        if population is not None:
            self._table = self._table.with_population(*checked_scale(population, "population"))

    @property
    def table(self) -> pd.DataFrame:
        return self._table.to_frame()

    @property
    def population(self) -> pd.DataFrame:
        return population_rows(self.table)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank as a CSV file, whole or not at all. Only another bank is replaced."""
        if not os.fspath(path).lower().endswith(".csv"):
            raise InputError(f"A bank's name must end in .csv; got {os.fspath(path)!r}.")
        refuse_to_replace(path, "a saved bank", _is_saved_bank)
        write(path, as_csv(as_saved(self.table).round(14)))

    def link(self, to: Any, method: str = "stocking-lord") -> Bank:
        """Return this bank on the scale of another, with which it has items in common.

        ``stocking-lord`` matches the common items' total expected score, and ``haebara`` each of
        their categories' curves. Both are weighted by a standard normal on the other's scale,
        or by a normal around its items if those lie far from 0 or have another unit.
        This bank's population moves with its items.

        Examples
        --------
        >>> import itemzoo as iz
        >>> import pandas as pd
        >>> old = pd.DataFrame({"a": [1.0, 0.8, 1.5], "b": [0, 1, -1]}, ["q1", "q2", "q3"])
        >>> new = iz.Bank(old.assign(a=old["a"] * 2, b=(old["b"] - 0.5) / 2))
        >>> new.link(old).linking[["slope", "intercept"]].round(3).tolist()
        [2.0, 0.5]

        References
        ----------
        Haebara, T. (1980). Equating logistic ability scales by a weighted least squares method.
        Stocking, M. L. and Lord, F. M. (1983). Developing a common metric in item response theory.
        """
        target = (to if isinstance(to, Bank) else Bank(to))._table
        table, moved = self._table, object.__new__(Bank)
        if "ability_mean" not in table.extras.numbers and not table.is_far:
            table = table.with_population(0.0, 1.0)
        table, moved.linking = linked(table, target, one_of("method", method, CRITERIA))
        moved._table = replace(table, extras=table.extras.reporting_as(target.extras))
        return moved

    def _with_categories_of(self, data: Any, categories: Any) -> Bank:
        """Return the bank with the labels that come with new persons, where it states none."""
        table = self._table
        if categories is None and isinstance(data, Responses):
            in_data = {item: data.categories.get(item, ()) for item in table.items}
            categories = {
                item: in_data[item]
                for row, item in enumerate(table.items)
                if not table.labels[row] and len(in_data[item]) == len(table.categories(row))
            }
        return Bank(self, categories=categories) if categories else self

    @cached_property
    def _as_fit(self) -> Fitted:
        """The bank as a fit with no uncertainty."""
        model = BankModel(self._table)
        values = model.values()
        estimate = xr.Dataset({name: (model.dims[name], array) for name, array in values.items()})
        attrs = {"kind": APPROXIMATION, "method": "bank", "converged": 1}
        draws = estimate.expand_dims(["chain", "draw"]).assign_attrs(attrs)
        return Fitted(model, {"posterior": draws, "estimate": estimate})

    def __repr__(self) -> str:
        line = "" if self.linking is None else f"\n{self.linking.round(3).to_string()}"
        table = as_saved(self.table).drop(columns=COLUMNS[1], errors="ignore").round(3)
        return f"Bank of {len(self._table.items):,} items\n{table}{line}"


def _is_saved_bank(path: Path) -> bool:
    """Whether a file has the header that `save` writes. Responses may be named a, b and c too."""
    with path.open("rb") as file:
        return bool(re.match(rb"\W*item\W+type\W.*slope", file.readline(10_000)))


def _table_of(fitted: Fitted, group: Any) -> ItemTable:
    """Return a fit's items at its estimates. Those of a DIF fit are one group's."""
    model, centre = fitted.model, fitted.centre()
    for _, kind in model.items.custom:
        if kind._location != "intercept" or len(kind._shift) != kind._n_categories - 1:
            raise InputError(
                f"A bank lists slopes, and an `intercept` for each threshold, which {kind.name!r} "
                "does not have. Write the type so, with linear_predictor=True."
            )
    if model.factors.anchors:
        raise InputError("A bank needs named factors, and this model's are exploratory.")
    place, items = None, list(model.data.items)
    view: Any = dict
    if model.has_dif:  # the fit says nothing of an item in a group that did not answer it
        asked = model.declaration["reference"] if group is None else group
        place = place_among(model.effects.labels, asked, "`group`")
        view = partial(model.within.view, group=place)
        centre = {name: values[0] for name, values in view(stacked(centre)).items()}
        items = list(compress(items, model.effects.seen[:, place]))
    table = ItemTable(
        model.data.items,
        tuple(family.key for family in model.items.by_item),
        tuple(model.data.categories.values()),
        model.items.possible,
        model.factors.names,
        model.pooled._matrices(centre),
        centre.get("factor_correlation", np.eye(model.n_factors)),
        _extras_of(fitted, place),
        errors_of(fitted, view, max(model.items.possible.shape[1], 4)),  # for ties and forms
    ).of(items)
    if "ability_mean" not in table.extras.numbers and not table.is_usual:
        table = table.with_population(0.0, 1.0)
    return replace(read_items(table), factors=table.factors)


def _extras_of(fitted: Fitted, only: int | None = None) -> Extras:
    """Return a fit's coding, its population, and the origin and unit of its reporting scale.

    Each group has the mean and SD of all its persons. With covariates, it also has the constant
    and the residual SD of the regression. A DIF fit's items serve `only` one group.
    """
    model, centre = fitted.model, fitted.centre()
    numbers, texts, moments = dict[str, np.ndarray](), dict[str, str](), {}
    tags = [f"[{label}]" for label in model.coords["group"]] if model.is_grouped else [""]
    if model.is_grouped:
        texts["reference"] = model.declaration["reference"] if only is None else tags[only][1:-1]
    for tag, part in zip(tags, measured(fitted, model.data), strict=True):
        if only is None or tag == tags[only]:
            mean = part.mean + part.axes @ part.moments()[0]
            moments[tag] = model.data.survey.weight[part.rows].sum(), mean, part.variances()
    weight, means, variances = map(np.array, zip(*moments.values(), strict=True))
    mean = np.average(means, 0, weight)
    whole = 1, mean, np.average(variances + (means - mean) ** 2, 0, weight)
    if not model.population.is_standard:
        for tag, (_, mean, variance) in ({"": whole} | moments).items():
            numbers |= {f"ability_mean{tag}": mean, f"ability_sd{tag}": np.sqrt(variance)}
    if "coefficient" in centre:
        population = model.population
        stated = population.columns.stated(pd.DataFrame(centre["coefficient"], population.names))
        by_group = population.unexplained(centre, model.n_factors)
        for tag, mean, sd in zip(tags, *by_group, strict=True):
            if tag in moments:
                numbers |= {f"constant{tag}": mean + stated.constant, f"residual_sd{tag}": sd}
        for name, row in stated.coefficient.iterrows():
            numbers[f"coefficient[{name}]"] = row.to_numpy()
        texts["formula"] = stated.formula
        for name, learned in stated.learned.items():
            texts[f"covariate[{name}]"] = json.dumps(learned, ensure_ascii=False)
    origin, unit = (np.resize(values, model.n_factors) for values in fitted.origin_and_unit())
    if np.nan_to_num(origin).any() or (unit != 1).any():
        numbers |= {"origin": origin, "unit": unit}
    return Extras(model.data.coding, numbers, texts)
