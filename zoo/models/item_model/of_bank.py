"""A bank as a model: its items, and the population that it states, without any persons."""

from __future__ import annotations

import json
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...data.background import Background, Roles
from ...data.readers.coding import UnknownCategory
from ...data.readers.new_persons import read_new_persons
from ...data.responses import Cells, Responses
from ...items.bank import FAR, ItemTable
from ...parameters.blocks import Variables
from ...population.formula import GROUP, Columns
from ...population.normal import MEAN, SD
from ...runtime.errors import InputError, listing, warn
from ..base import rebuilding
from .model import ItemModel
from .structure import Stratum


class BankModel(ItemModel):
    """Its data are a few made-up rows, which only carry the items' categories and coding."""

    def __init__(self, table: ItemTable) -> None:
        self.table, self.stated = table, table.extras
        is_ordered = table.mixed_types().where(lambda family: family.is_ordered)
        self.columns, data = _columns_of(table), _made_up_responses(table, is_ordered)
        covariates = tuple(self.columns.covariates) if self.columns else ()
        if self.columns:
            kinds = {n: object if n in self.columns.labelled else float for n in covariates}
            empty = pd.DataFrame(np.nan, data.persons, list(kinds)).astype(kinds)
            data = replace(data, background=Background(empty, Roles(covariates)))
        loads = pd.DataFrame(table.values["slope"] != 0, list(table.items), list(table.factors))
        ends = {
            item: np.compress(table.possible[row], data.categories[item])[[0, -1]].tolist()
            for row, item in enumerate(table.items)
            if not is_ordered[row]
        }
        with rebuilding():
            super().__init__(
                data,
                list(table.types),
                1 if table.factors == ("F1",) else loads.astype(int),
                correlated=bool((table.correlation != np.eye(loads.shape[1])).any()),
                ends=ends,
                fixed=table,
            )
        groups = list(self.stated.named("ability_mean"))
        self.is_grouped, self.coords["group"], self.covariates = bool(groups), groups, covariates
        self.declaration["reference"] = self.stated.texts.get("reference", [*groups, None][0])
        self.dims = self.dims | {"coefficient": ("other_factor", "factor")}

    def values(self) -> Variables:
        """Return the variables. `strata` gives the covariates' effects, so each counts once."""
        values = self.constrain(np.zeros(self.layout.size))
        values |= {"factor_correlation": self.table.correlation} if self.factors.correlated else {}
        return values | {"coefficient": np.eye(self.n_factors)}

    def read(self, source: Any, reading: dict[str, Any], needs_population: bool) -> Responses:
        """Read new persons, who may lack the bank's groups and covariates."""
        if needs_population:
            self.require_population()
        try:
            groups = self.coords["group"]
            persons = read_new_persons(
                source, self.data, reading, groups, self.covariates, needs_covariates=False
            )
        except UnknownCategory as error:
            if all(self.table.labels):
                raise
            raise InputError(f"{error} If the bank's are others, give `categories`.") from None
        self.table.check_start(persons)
        return persons

    def require_population(self) -> None:
        """Refuse what needs a population, if none is stated and a standard normal is absurd."""
        if "ability_mean" not in self.stated.numbers and not self.table.is_usual:
            origin, unit = self.table.native_scale()
            message = (
                f"The bank states no population, and a standard normal one hardly suits items "
                f"that lie near {origin[0]:.3g}, in units of {unit[0]:.3g}. Give the bank its "
                "`population`, as a mean and an SD; or score by the method 'wle', which needs none."
            )
            if self.table.is_far:
                raise InputError(message)
            warn(message)

    def strata(self, persons: Responses) -> list[Stratum]:
        """Give persons the population of their group and covariates, as far as those are known."""
        labels, everyone = self.coords["group"], np.arange(len(persons.persons))
        if persons is self.data or not (labels or self.covariates):
            return [self._stratum(everyone, label) for label in labels or [None]]
        groups, found = pd.Index([""] * len(everyone)), []
        if labels and persons.groups is not None:
            groups = pd.Index(persons.groups).astype(str)
        self._warn_of_unknown(persons, groups.difference([*labels, ""], sort=False))
        known = groups.where(groups.isin(labels), "")
        for label, rows in pd.Index(everyone).groupby(known).items():
            is_placed = len(persons.covariates.columns) and (label or not labels)
            table = persons.covariates.iloc[rows].assign(**{GROUP: label}) if is_placed else None
            found.append(self._stratum(rows.to_numpy(), label or None, table))
        return found

    def _warn_of_unknown(self, persons: Responses, unknown: Any) -> None:
        if len(unknown) and len(self.coords["group"]) == 1:  # only DIF gives a bank of one group
            raise InputError(
                f"The bank has the items as they work in {listing(self.coords['group'])}, and not "
                f"in the group {listing(unknown)}. Score by the DIF fit, or by that `group`'s bank."
            )
        lacking = [name for name in self.covariates if name not in persons.covariates]
        if self.is_grouped and persons.groups is None and self.data.coding.group:
            lacking.insert(0, self.data.coding.group)
        if lacking:
            warn(
                f"The persons lack {listing(lacking)}, so they were scored in the bank's wider "
                "population. With those columns, each gets the score that the fit would give."
            )
        if len(unknown):
            warn(
                f"The bank has no group {listing(unknown)}, so it got the bank's whole population."
            )

    def _stratum(self, rows: np.ndarray, label: str | None, table: Any = None) -> Stratum:
        """Return some persons of a group, or with None of the whole population."""
        numbers, tag = self.stated.numbers, "" if label is None else f"[{label}]"
        origin, unit = self.table.native_scale(FAR)
        mean, sd = numbers.get(f"ability_mean{tag}", origin), numbers.get(f"ability_sd{tag}", unit)
        effects = None
        if table is not None and self.columns:
            values = self.columns.by_name(table)
            slopes = pd.DataFrame(self.stated.named("coefficient")).T
            effects = values.to_numpy() @ slopes.reindex(values.columns, fill_value=0).to_numpy()
            effects, sd = effects + numbers[f"constant{tag}"] - mean, numbers[f"residual_sd{tag}"]
        return Stratum(rows, self, partial(_with_population, mean=mean, sd=sd), effects)


def _with_population(variables: Variables, mean: np.ndarray, sd: np.ndarray) -> Variables:
    count = len(variables["slope"])
    return variables | {MEAN: np.tile(mean, (count, 1)), SD: np.tile(sd, (count, 1))}


def _made_up_responses(table: ItemTable, is_ordered: np.ndarray) -> Responses:
    """Return rows in which each category that has a probability is chosen."""
    order = np.argsort(~table.possible, axis=1, kind="stable").T
    codes = np.where(np.take_along_axis(table.possible.T, order, 0), order, order[0])
    labels = {item: table.categories(row) for row, item in enumerate(table.items)}
    coding = table.extras.coding
    keyed = (item for item in compress(table.items, ~is_ordered) if item in coding.key)
    coding, persons = replace(coding, unscored=tuple(keyed)), pd.RangeIndex(len(codes))
    return Responses(Cells.from_codes(codes), table.items, persons, labels, coding=coding)


def _columns_of(table: ItemTable) -> Columns | None:
    """Return the columns that a bank's formula makes of covariates, if it has one."""
    if "formula" not in (stated := table.extras).texts:
        return None
    try:
        learned = {text: json.loads(stored) for text, stored in stated.named("covariate").items()}
        tags = [f"[{label}]" for label in stated.named("ability_mean")] or [""]
        if all(f"constant{tag}" in stated.numbers for tag in tags) and stated.named("coefficient"):
            return Columns.restored(stated.texts["formula"], learned)
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError("The bank's rows for its formula are incomplete or damaged. Save it again.")
