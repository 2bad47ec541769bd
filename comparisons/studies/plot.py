"""A study's plots: its measures by condition, coverage by level, and the true values' ranks."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...posteriors.plots.style import COLOURS, MARKERS, legend, panels
from ...zoo.runtime.errors import InputError, listing
from .measures import FIT, MEASURED
from .specification import Specification

_USUAL = ["coverage", "median_length", "bias", "rmse"]
_MOST_EACH_WAY, _MOST_PANELS = 8, 32


def plot_study(table: pd.DataFrame, spec: Specification, measures: list[str] | None) -> Figure:
    """Draw a row of panels for each measure, with the conditions along the x axis."""
    known, names = list(table["measure"].unique()), list(spec.conditions[0].labels)
    if measures is None:
        measures = [name for name in _USUAL if name in known and not spec.replicate] or known
    measures = list(np.atleast_1d(measures))[:_MOST_EACH_WAY]
    if not measures or set(measures) - set(known):
        raise InputError(f"`measures` must be among {listing(known, 20)}.")
    table = table[table["measure"].isin(measures)]
    x, places = _joined(table[names]).factorize()
    panel = _joined(table.drop(columns=[*names, "method", *MEASURED]))
    columns, methods = panel.unique()[:_MOST_EACH_WAY], list(table["method"].unique())
    targets = {} if spec.replicate else {"coverage": spec.levels[0], "bias": 0}
    size = max(2.7, 0.3 * len(places) + 0.8), 2.2
    figure, all_axes = panels(len(measures) * len(columns), len(columns), size, sharex=True)
    for row, measure in zip(all_axes.reshape(len(measures), -1), measures, strict=True):
        row[0].set_ylabel(measure.replace("_", " ").replace("rmse", "RMSE"), parse_math=False)
        for axes, column in zip(row, columns, strict=True):
            rows = table.assign(_x=x)[(table["measure"] == measure) & (panel == column)]
            _draw(axes, rows, methods, 0.5 / len(methods), targets.get(measure), "none")
            if measure == measures[0] and column != FIT:
                axes.set_title(column, parse_math=False)
    turned = {"rotation": 40, "ha": "right"} if sum(map(len, places)) > 24 else {}
    for axes in all_axes[-len(columns) :]:
        axes.set_xticks(range(len(places)), places, parse_math=False, **turned)
        axes.set_xlim(-0.5, len(places) - 0.5)
        axes.set_xlabel(", ".join(names), parse_math=False)
    if turned:
        figure.set_figheight(figure.get_figheight() + 0.05 * max(map(len, places)))
    legend(figure, all_axes[0].containers, methods)
    figure.align_ylabels()
    figure.suptitle(f"{spec.title}\nBars are two Monte Carlo errors".strip(), parse_math=False)
    return figure


def plot_lines(table: pd.DataFrame, labels: tuple[str, str], gap: float, target: float) -> Figure:
    """Draw a panel for each condition and variable. The arguments are as for `_draw`."""
    conditions, methods = table.loc[:, :"method"].columns[:-1], list(table["method"].unique())
    groups = list(table.groupby([*conditions, "variable"], sort=False))[:_MOST_PANELS]
    columns = min(table["variable"].nunique(), 4)
    figure, all_axes = panels(len(groups), columns, (2.9, 2.3), sharey=True)
    for axes, ((*levels, variable), rows) in zip(all_axes, groups, strict=True):
        named = [f"{name} {level}" for name, level in zip(conditions, levels, strict=True)]
        axes.set_title(", ".join([str(variable), *named]), parse_math=False, fontsize="medium")
        axes.set_xlabel(labels[0])
        _draw(axes, rows, methods, gap, target, "-")
    figure.supylabel(labels[1], fontsize="medium")
    legend(figure, all_axes[0].containers, methods)
    return figure


def _draw(
    axes: Axes, table: pd.DataFrame, methods: list[str], gap: float, target: float | None, line: str
) -> None:
    """Draw each method's values at the column ``_x``, a `gap` apart, and the `target` dashed."""
    for k, (method, colour, marker) in enumerate(zip(methods, cycle(COLOURS), cycle(MARKERS))):
        x, value, se = table.loc[table["method"] == method, ["_x", "value", "se"]].to_numpy(float).T
        x = x + gap * (k - (len(methods) - 1) / 2)
        axes.errorbar(x, value, 2 * se, color=colour, marker=marker, ls=line, ms=4, lw=1.2)
    if target is not None:
        axes.axhline(target, color="0.5", linewidth=0.8, linestyle="--", zorder=0)


def _joined(table: pd.DataFrame) -> pd.Index:
    return pd.Index([", ".join(map(str, row)) for row in table.astype(object).fillna("").values])
