"""`Study`: the tables of a study that has run."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from ...zoo.runtime.errors import InputError
from . import measures
from .measures import FIT, FLAGS
from .replication import Record
from .specification import Specification
from .store import Key

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURED = ["measure", "value", "se", "replications"]
_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean")
_ESTIMATES = ["variable", "parameter", "true", "estimate", "lower", "upper"]
_FITS = [
    "replication",
    "condition",
    "method",
    "seconds",
    "first",
    "unconverged",
    "on_bound",
    "error",
]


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
        keys = sorted(self._records, key=lambda key: key[::-1])
        where = ({"replication": number, "condition": place} for number, place in keys)
        return [
            at | fit
            for at, key in zip(where, keys, strict=True)
            for fit in self._records[key]["fits"]
        ]

    @cached_property
    def _fits(self) -> pd.DataFrame:
        fits = pd.DataFrame(self._ended, columns=_FITS)
        return fits.assign(failed=fits["error"].notna())

    @cached_property
    def _rows(self) -> pd.DataFrame:
        parts = []
        for fit in (fit for fit in self._ended if "rows" in fit):
            own = {
                name: fit[name] for name in _FITS[:3] if name != "method" or name not in fit["rows"]
            }
            parts.append(pd.DataFrame(fit["rows"]).assign(**own))
        columns = _FITS[:3] + ([] if self._spec.replicate else _ESTIMATES)
        rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
        return rows[list(dict.fromkeys(["condition", "method", "replication", *rows]))]

    def _labelled(self, table: pd.DataFrame, ordered: bool = True) -> pd.DataFrame:
        if ordered:
            rank = {name: place for place, name in enumerate(self._spec.methods)}
            order = table.assign(method=table["method"].map(rank)).reset_index(drop=True)
            table = table.iloc[order.sort_values(["condition", "method"], kind="stable").index]
        labels = pd.DataFrame([condition.labels for condition in self._spec.conditions])
        labels = labels.iloc[table["condition"].to_numpy(int)].reset_index(drop=True)
        own = table.drop(columns="condition")
        return labels.join(own.reset_index(drop=True))

    def _measured(self, *within: str) -> pd.DataFrame:
        keys, rows = ["condition", "method"], self._rows
        nothing = pd.DataFrame(columns=[*keys, *within, *_MEASURED])
        if not len(rows):
            return nothing
        if not self._spec.replicate:
            levels = ["level"] * (len(self._spec.levels) > 1)
            return measures.recovery(rows, self._fits, [*keys, *within, *levels])
        own = rows.drop(columns=[*keys, "replication"])
        kinds = {name: pd.api.types.infer_dtype(own[name]) for name in own}
        numbers = [name for name, kind in kinds.items() if kind in _NUMBERS]
        texts = [name for name, kind in kinds.items() if kind == "string"]
        # A label of the user's must not be taken for one of the table's own columns.
        apart = {name: f"{name}_" if name in _MEASURED else name for name in texts}
        rows = rows.rename(columns=apart)
        return measures.averages(rows, [*keys, *apart.values()], numbers) if numbers else nothing

    @cached_property
    def table(self) -> pd.DataFrame:
        flags = list(FLAGS[:1] if self._spec.replicate else FLAGS)
        shares = measures.averages(self._fits, ["condition", "method"], flags)
        parts = [
            self._measured("variable"),
            shares if self._spec.replicate else shares.assign(variable=FIT),
        ]
        table = pd.concat([part for part in parts if len(part)])
        return self._labelled(table[[*table.columns.drop(_MEASURED), *_MEASURED]])

    @cached_property
    def parameters(self) -> pd.DataFrame:
        return self._labelled(self._measured("variable", "parameter"))

    @cached_property
    def times(self) -> pd.DataFrame:
        return self._labelled(measures.times(self._fits))

    @cached_property
    def failures(self) -> pd.DataFrame:
        failed = self._fits[self._fits["failed"]]
        return self._labelled(failed[["condition", "method", "replication", "error"]])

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
        return table[table["level"].fillna(self._spec.levels[0]) == self._spec.levels[0]].drop(
            columns="level"
        )

    def plot_calibration(self) -> Figure:
        """Coverage less its level, at each of the study's several `prob`."""
        from .calibration_plots import plot_coverage

        if "level" not in self.table or self._spec.replicate:
            raise InputError("This needs estimates at several levels, as from prob = [0.5, 0.9].")
        return plot_coverage(self.table[self.table["measure"] == "coverage"])

    def _ranked(self) -> pd.DataFrame:
        if not self._spec.from_prior:
            raise InputError("Ranks need fits of truths from the prior; set `from_prior`.")
        if "rank" not in self._rows:
            raise InputError("No fit gave ranks; see `failures`.")
        return self._at_one_level(self._rows).dropna(subset="rank")

    @cached_property
    def calibration(self) -> pd.DataFrame:
        keys = ["condition", "method", "variable"]
        return self._labelled(
            measures.calibration(measures.recovery(self._ranked(), self._fits, keys), keys)
        )

    def plot_ranks(self) -> Figure:
        """The true values' ranks among the draws, in tenths, which a right sampler fills evenly."""
        from .calibration_plots import BINS, plot_ranks

        rows, names = self._ranked(), list(map(str, range(BINS)))
        rows = rows.assign(
            **{name: (rows["rank"] * BINS).astype(int) == int(name) for name in names}
        )
        return plot_ranks(
            self._labelled(measures.averages(rows, ["condition", "method", "variable"], names))
        )

    def __repr__(self) -> str:
        spec, whole = (
            self._spec,
            self.table.get("variable", pd.Series(index=self.table.index)) == FIT,
        )
        count = len(self._records) // len(spec.conditions)
        lines = [spec.title] * bool(spec.title)
        lines += [f"{count:,} replications a condition; Monte Carlo errors in brackets"]
        fits = pd.concat([self.table[whole].drop(columns="variable", errors="ignore"), self.times])
        lines += [_wide(part) for part in (self.table[~whole], fits) if len(part)]
        lines += [f"{len(self.failures):,} of {len(self._fits):,} fits failed"]
        causes = self.failures.groupby(["method", "error"], sort=False).size().nlargest(5)
        return "\n".join(
            lines + [f"  {n:,} of {method}: {error}" for (method, error), n in causes.items()]
        )


def _wide(table: pd.DataFrame) -> str:
    pairs = zip(table["value"], table["se"], strict=True)
    cells = [
        f"{value:.3f} ({se:.3f})".replace(" (nan)", "").replace("nan", "") for value, se in pairs
    ]
    keys = list(table.columns.drop(_MEASURED))
    row = table.groupby(keys, sort=False, dropna=False).ngroup()
    wide = table.assign(row=row, cell=cells).pivot(index="row", columns="measure", values="cell")
    labels = table[keys].set_axis(row).groupby(level=0).first()
    return labels.join(wide[table["measure"].unique()]).fillna("").to_string(index=False)
