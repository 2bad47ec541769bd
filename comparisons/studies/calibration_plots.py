"""Coverage against its level, and the true values' ranks among the draws."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...posteriors.plots.style import COLOURS, MARKERS, legend, panels

BINS = 10
_MOST_PANELS = 32


def plot_coverage(table: pd.DataFrame) -> Figure:
    """Draw coverage less the level, from a study's table of that measure."""
    figure, drawn = _panels(table, "level", "coverage less level")
    for axes, own, style, offset in drawn:
        gap = own["value"].to_numpy(float) - own["level"].to_numpy(float)
        axes.errorbar(own["level"] + 0.01 * offset, gap, 2 * own["se"].to_numpy(float), **style)
    return _finished(figure, table, 0)


def plot_ranks(table: pd.DataFrame) -> Figure:
    """Draw the share of the ranks in each tenth, from a table with those as measures."""
    figure, drawn = _panels(table, "rank of the true value", "share of ranks")
    for axes, own, style, offset in drawn:
        middle = (own["measure"].to_numpy(float) + 0.5 + 0.15 * offset) / BINS
        axes.errorbar(middle, own["value"].to_numpy(float), 2 * own["se"].to_numpy(float), **style)
        axes.set_xlim(0, 1)
    return _finished(figure, table, 1 / BINS)


def _panels(table: pd.DataFrame, x: str, y: str) -> tuple[Figure, Iterator[Any]]:
    """Return a figure with a panel for each condition and variable, and each method's rows."""
    keys, methods = [*table.loc[:, :"method"].columns[:-1], "variable"], table["method"].unique()
    groups = list(table.groupby(keys, sort=False))[:_MOST_PANELS]
    columns = min(table["variable"].nunique(), 4)
    figure, all_axes = panels(len(groups), columns, (2.9, 2.3), sharey=True)
    figure.supylabel(y, fontsize="medium")

    def each() -> Iterator[Any]:
        for axes, (labels, rows) in zip(all_axes, groups, strict=True):
            *levels, variable = labels
            named = [f"{name} {level}" for name, level in zip(keys, levels, strict=False)]
            axes.set_title(", ".join([variable, *named]), parse_math=False, fontsize="medium")
            axes.set_xlabel(x)
            for k, method in enumerate(methods):
                style: Any = {
                    "color": COLOURS[k % len(COLOURS)],
                    "marker": MARKERS[k % len(MARKERS)],
                }
                style |= {"markersize": 4, "linewidth": 1}
                yield axes, rows[rows["method"] == method], style, k - (len(methods) - 1) / 2

    return figure, each()


def _finished(figure: Figure, table: pd.DataFrame, target: float) -> Figure:
    for axes in figure.axes:
        axes.axhline(target, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
    legend(figure, figure.axes[0].containers, list(table["method"].unique()))
    return figure
