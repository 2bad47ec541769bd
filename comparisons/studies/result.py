"""`Study`: the tables of a study that has run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ...zoo.runtime.errors import InputError
from . import measures
from .estimates import COLUMNS
from .measures import FIT, FLAGS, KEYS, MEASURED
from .replication import Record
from .specification import Specification
from .store import Key

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean")
_FIT_KEYS = [*KEYS, "replication"]
_BINS = 10  # of the ranks


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `study` found. Print it for the main table and the failures.

    Every table is a DataFrame that starts with a column for each condition, and ``method``.

    Attributes
    ----------
    table
        A row for each ``variable`` and ``measure``, with its ``value``, its Monte Carlo error
        ``se`` and the number of ``replications`` behind it. The measures are ``bias``, ``rmse``,
        ``coverage``, ``length``, ``median_length`` and ``missing``; and under the variable
        ``(fit)``, the shares ``failed``, ``unconverged`` and ``on_bound``. With several `prob`
        there is a column ``level``; with `from_prior`, ``rank_bias`` and ``rank_spread``.
    parameters
        The same for each ``parameter``.
    times
        The same for a fit's ``seconds``, and ``first_seconds`` for a worker's first.
    failures
        A row for each failed fit, with its ``replication`` and ``error``.
    estimates
        Each replication's ``true``, ``estimate``, ``lower`` and ``upper``; or the rows that your
        own `replicate` returned.
    calibration
        With `from_prior`, a row for each variable with the ``p_value`` of its ranks being uniform,
        and the two measures of them in standard errors.

    Examples
    --------
    >>> import itemzoo as iz
    >>> def replicate(number, rng, size):
    ...     return {"mean": rng.normal(size=size).mean()}
    >>> spec = {"replicate": replicate, "conditions": {"size": [10, 40]}, "replications": 20}
    >>> iz.study(spec, cores=1).table.query("measure == 'mean'")["replications"].tolist()
    [20, 20]
    """

    _spec: Specification
    _records: dict[Key, Record]

    @cached_property
    def _ended(self) -> list[Record]:
        """Each fit, in an order that no worker changes."""
        return [
            {"replication": number, "condition": place} | fit
            for number, place in sorted(self._records, key=lambda key: key[::-1])
            for fit in self._records[number, place]["fits"]
        ]

    @cached_property
    def _fits(self) -> pd.DataFrame:
        columns = [*_FIT_KEYS, "seconds", "first", *FLAGS, "error"]
        fits = pd.DataFrame(self._ended, columns=columns)
        return fits.assign(failed=fits["error"].notna())

    @cached_property
    def _rows(self) -> pd.DataFrame:
        fitted = (fit for fit in self._ended if fit.get("rows"))
        parts = [pd.DataFrame({key: fit[key] for key in _FIT_KEYS} | fit["rows"]) for fit in fitted]
        nothing = pd.DataFrame(columns=_FIT_KEYS + COLUMNS * (not self._spec.replicate))
        return pd.concat(parts or [nothing], ignore_index=True)

    def _labelled(self, table: pd.DataFrame, ordered: bool = True) -> pd.DataFrame:
        """Return the table with the conditions' labels in place of their positions."""
        if ordered:
            place = table["method"].map({name: k for k, name in enumerate(self._spec.methods)})
            table = table.iloc[np.lexsort([place, table["condition"]])]
        labels = pd.DataFrame([condition.labels for condition in self._spec.conditions])
        labels = labels.iloc[table["condition"].to_numpy(int)].reset_index(drop=True)
        return labels.join(table.drop(columns="condition").reset_index(drop=True))

    def _measured(self, *within: str) -> pd.DataFrame:
        rows, nothing = self._rows, pd.DataFrame(columns=[*KEYS, *within, *MEASURED])
        if not len(rows):
            return nothing
        if not self._spec.replicate:
            levels = ["level"] * ("level" in rows)
            return measures.recovery(rows, self._fits, [*KEYS, *within, *levels])
        kinds = {name: infer_dtype(rows[name]) for name in rows.columns.drop(_FIT_KEYS)}
        numbers = [name for name, kind in kinds.items() if kind in _NUMBERS]
        texts = [name for name, kind in kinds.items() if kind == "string"]
        # A label of the user's must not be taken for one of the table's columns.
        apart = {name: f"{name}_" if name in MEASURED else name for name in texts}
        rows = rows.rename(columns=apart)
        return measures.averages(rows, [*KEYS, *apart.values()], numbers) if numbers else nothing

    @cached_property
    def table(self) -> pd.DataFrame:
        shares = measures.averages(self._fits, KEYS, FLAGS[:1] if self._spec.replicate else FLAGS)
        shares = shares if self._spec.replicate else shares.assign(variable=FIT)
        table = pd.concat([part for part in (self._measured("variable"), shares) if len(part)])
        return self._labelled(table[[*table.columns.drop(MEASURED), *MEASURED]])

    @cached_property
    def parameters(self) -> pd.DataFrame:
        return self._labelled(self._measured("variable", "parameter"))

    @cached_property
    def times(self) -> pd.DataFrame:
        return self._labelled(measures.times(self._fits))

    @cached_property
    def failures(self) -> pd.DataFrame:
        return self._labelled(self._fits.loc[self._fits["failed"], [*_FIT_KEYS, "error"]])

    @cached_property
    def estimates(self) -> pd.DataFrame:
        return self._labelled(self._rows, ordered=False)

    def plot(self, measures: list[str] | None = None) -> Figure:
        """A panel for each measure and variable, with bars of two Monte Carlo errors.

        By default the measures are ``coverage``, ``median_length``, ``bias`` and ``rmse``.
        """
        from .plot import plot_study

        return plot_study(self._at_one_level(self.table), self._spec, measures)

    def _at_one_level(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of the first of several levels."""
        if len(self._spec.levels) == 1 or "level" not in table:
            return table
        return table[~table["level"].isin(self._spec.levels[1:])].drop(columns="level")

    def plot_calibration(self) -> Figure:
        """Coverage less its level, at each of the study's several `prob`."""
        from .plot import plot_lines

        if "level" not in self.table or self._spec.replicate:
            raise InputError("This needs estimates at several levels, as from prob = [0.5, 0.9].")
        table = self.table[self.table["measure"] == "coverage"]
        table = table.assign(_x=table["level"], value=table["value"] - table["level"])
        return plot_lines(table, ("level", "coverage less level"), 0.01, 0)

    def _ranked(self) -> pd.DataFrame:
        if not self._spec.from_prior:
            raise InputError("Ranks need fits of truths from the prior; set `from_prior`.")
        if "rank" not in self._rows:
            raise InputError("No fit gave ranks; see `failures`.")
        return self._at_one_level(self._rows).dropna(subset="rank")

    @cached_property
    def calibration(self) -> pd.DataFrame:
        keys = [*KEYS, "variable"]
        table = measures.recovery(self._ranked(), self._fits, keys)
        return self._labelled(measures.calibration(table, keys))

    def plot_ranks(self) -> Figure:
        """The true values' ranks among the draws, in tenths, which a right sampler fills evenly."""
        from .plot import plot_lines

        rows = self._ranked()
        bins = {str((k + 0.5) / _BINS): rows["rank"] * _BINS // 1 == k for k in range(_BINS)}
        table = measures.averages(rows.assign(**bins), [*KEYS, "variable"], list(bins))
        table = self._labelled(table.assign(_x=table["measure"].astype(float)))
        return plot_lines(table, ("rank of the true value", "share of ranks"), 0.015, 1 / _BINS)

    def __repr__(self) -> str:
        whole = self.table.get("variable", pd.Series(index=self.table.index)) == FIT
        count = len(self._records) // len(self._spec.conditions)
        lines = [self._spec.title] * bool(self._spec.title)
        lines += [f"{count:,} replications a condition; Monte Carlo errors in brackets"]
        fits = pd.concat([self.table[whole].drop(columns="variable", errors="ignore"), self.times])
        lines += [_wide(part) for part in (self.table[~whole], fits) if len(part)]
        lines += [f"{len(self.failures):,} of {len(self._fits):,} fits failed"]
        causes = self.failures.groupby(["method", "error"], sort=False).size().nlargest(5)
        lines += [f"  {n:,} of {method}: {error}" for (method, error), n in causes.items()]
        return "\n".join(lines)


def _wide(table: pd.DataFrame) -> str:
    """Return the table as text, with a column for each measure."""
    texts = map("{:.3f} ({:.3f})".format, table["value"], table["se"])
    cells = [text.replace(" (nan)", "").replace("nan", "") for text in texts]
    keys = list(table.columns.drop(MEASURED))
    row = table.groupby(keys, sort=False, dropna=False).ngroup()
    wide = table.assign(row=row, cell=cells).pivot(index="row", columns="measure", values="cell")
    labels = table[keys].set_axis(row).groupby(level=0).first()
    return labels.join(wide[table["measure"].unique()]).fillna("").to_string(index=False)
