"""`Bank`: the parameters of items, without the data that they came from."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..zoo.data.responses import Cells, Responses
from ..zoo.items.bank import ItemTable
from ..zoo.items.bank_reader import read_items
from ..zoo.models.base import rebuilding
from ..zoo.models.item_model import ItemModel
from ..zoo.runtime.compat import result_groups
from ..zoo.runtime.errors import InputError, listing, one_of
from ..zoo.runtime.table_text import as_csv
from ..zoo.runtime.writing import refuse_to_replace, write
from .fitted import Fitted
from .format import APPROXIMATION
from .linking import CRITERIA, linked


class Bank:
    """Item parameters without data: to score persons from, or to hold `fixed` in a model.

    Parameters
    ----------
    source : result, path or DataFrame
        A fit of an item model, or a table with a row for each item. Its first column or its index
        has their names. The others are ``slope`` (or ``a``; 1 if absent); ``intercept`` or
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

    Attributes
    ----------
    table : pandas.DataFrame
        What `save` writes: slopes and intercepts, without 1.7.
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
    ) -> None:
        if isinstance(source, str | os.PathLike) and os.fspath(source).endswith(".nc"):
            from .storage import load

            source = load(source)
        if not result_groups(source):
            self._table = read_items(source, scale, types, categories, columns, sheet)
        elif scale != 1 or any(own is not None for own in (types, categories, columns, sheet)):
            raise InputError(
                "A fit states its own `scale`, `types` and `categories`, and has no `columns`."
            )
        else:
            self._table = _table_of(Fitted.of(source, "bank", "items"))

    @property
    def table(self) -> pd.DataFrame:
        return self._table.to_frame()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank as a CSV file, whole or not at all. Only another bank is replaced."""
        if not os.fspath(path).lower().endswith(".csv"):
            raise InputError(f"A bank's name must end in .csv; got {os.fspath(path)!r}.")
        refuse_to_replace(path, "a saved bank", _is_saved_bank)
        write(path, as_csv(self.table.round(14)))

    def link(self, to: Any, method: str = "stocking-lord") -> Bank:
        """Return this bank on the scale of another, with which it has items in common.

        ``stocking-lord`` matches the common items' total expected score, and ``haebara`` each of
        their categories' curves. Both are weighted by a standard normal on the other's scale.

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
        moved = object.__new__(Bank)
        moved._table, moved.linking = linked(
            self._table, target, one_of("method", method, CRITERIA)
        )
        return moved

    @cached_property
    def _as_fit(self) -> Fitted:
        """The bank as a fit with no uncertainty, and a standard normal population."""
        table = self._table
        order = np.argsort(~table.possible, axis=1, kind="stable").T
        codes = np.where(np.take_along_axis(table.possible.T, order, 0), order, order[0])
        labels = {item: table.categories(row) for row, item in enumerate(table.items)}
        data = Responses(Cells.from_codes(codes), table.items, pd.RangeIndex(len(codes)), labels)
        loads = pd.DataFrame(table.values["slope"] != 0, list(table.items), list(table.factors))
        options: Any = {"correlated": bool((table.correlation != np.eye(loads.shape[1])).any())}
        options["factors"] = 1 if table.factors == ("F1",) else loads.astype(int)
        families = zip(table.items, table.mixture().by_item, strict=True)
        options["ends"] = {
            item: np.compress(table.possible[row], labels[item])[[0, -1]].tolist()
            for row, (item, family) in enumerate(families)
            if not family.is_ordered
        }
        with rebuilding():
            model = ItemModel(data, list(table.types), fixed=table, **options)
        values = model.constrain(np.zeros(model.layout.size))
        values |= {"factor_correlation": table.correlation} if options["correlated"] else {}
        estimate = xr.Dataset({name: (model.dims[name], own) for name, own in values.items()})
        attrs = {"kind": APPROXIMATION, "method": "bank", "converged": 1}
        draws = estimate.expand_dims(["chain", "draw"]).assign_attrs(attrs)
        return Fitted(model, {"posterior": draws, "estimate": estimate})

    def __repr__(self) -> str:
        line = "" if self.linking is None else f"\n{self.linking.round(3).to_string()}"
        return f"Bank of {len(self._table.items):,} items\n{self.table.round(3)}{line}"


def _is_saved_bank(path: Path) -> bool:
    """Whether a file has the header that `save` writes. Responses may be named a, b and c too."""
    with path.open("rb") as file:
        return bool(re.match(rb"\W*item\W+type\W.*slope", file.readline(10_000)))


def _table_of(fitted: Fitted) -> ItemTable:
    """Return a fit's items at its estimates. Those of a DIF fit are the reference group's."""
    model, centre = fitted.model, fitted.centre()
    if model.items.own:
        names = listing(np.array(model.data.items)[model.items.is_own])
        raise InputError(f"A bank cannot hold a type of your own, which {names} has.")
    if model.factors.anchors:
        raise InputError("A bank needs named factors, and this model's are exploratory.")
    table = ItemTable(
        model.data.items,
        tuple(family.name for family in model.items.by_item),
        tuple(model.data.categories.values()),
        model.items.possible,
        model.factors.names,
        model.pooled._matrices(centre),
        centre.get("factor_correlation", np.eye(model.n_factors)),
    )
    return replace(read_items(table), factors=table.factors)
