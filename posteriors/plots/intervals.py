"""Several fits' intervals side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .style import COLOURS, MARKERS, legend, panels, shortened

_MOST_ROWS = 40
_COLUMNS = 3
_LONGEST_LABEL = 36


def plot_intervals(summaries: Mapping[str, pd.DataFrame], title: str) -> Figure:
    """One panel a variable, from `summary`'s tables. Of many rows, evenly spaced ones are drawn."""
    joined = pd.concat([table[["variable", "item", "category"]] for table in summaries.values()])
    variables = list(joined[~joined.index.duplicated()].groupby("variable", sort=False))
    lines = [variables[k : k + _COLUMNS] for k in range(0, len(variables), _COLUMNS)]
    inches = 0.11 + 0.045 * len(summaries)
    heights = [0.8 + inches * min(max(len(rows) for _, rows in line), _MOST_ROWS) for line in lines]
    size = 4.0 if len(variables) > 1 else 6.0, (sum(heights) - 0.2) / len(lines)
    figure, all_axes = panels(len(variables), _COLUMNS, size, height_ratios=heights)
    styles: list[dict[str, Any]] = [
        {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)], "markersize": 3}
        for k in range(len(summaries))
    ]
    for place, (variable, every) in enumerate(variables):
        axes, count = all_axes[place], min(len(every), _MOST_ROWS)
        rows = every.iloc[np.arange(count) * len(every) // count]
        # The same gap between fits in every panel, however many rows it has.
        gap = min(0.045 * count / (heights[place // _COLUMNS] - 0.8), 0.75 / len(summaries))
        drawn = []
        for k, (table, style) in enumerate(zip(summaries.values(), styles, strict=True)):
            values = table[["estimate", "lower", "upper"]].reindex(rows.index).to_numpy(float)
            drawn.append(values := np.where(np.isfinite(values), values, np.nan))
            height = np.arange(count) + gap * (k - (len(summaries) - 1) / 2)
            axes.hlines(height, values[:, 1], values[:, 2], color=style["color"], linewidth=1.2)
            axes.plot(values[:, 0], height, linestyle="", **style)
        labels = list(map(_label, rows.itertuples()))
        if all(label.endswith(", F1") for label in labels):
            labels = [label.removesuffix(", F1") for label in labels]
        axes.set_yticks(range(count), labels, parse_math=False, size=9)
        some = f" ({count} of {len(every):,})" * (count < len(every))
        axes.set(ylim=(count - 0.4, -0.6), xlabel=f"{variable}{some}")
        axes.set_xlim(_limits(np.concatenate(drawn), axes.get_xlim()))
        axes.grid(axis="x", color="0.9")
    if len(summaries) > 1:
        legend(figure, [Line2D([], [], **style) for style in styles], list(summaries))
    figure.suptitle(title, parse_math=False)
    return figure


def _label(row: tuple) -> str:
    name, _, item, category = row
    text = name.partition("[")[2][:-1]
    if isinstance(item, str) and not pd.isna(category):
        text = f"{item} \N{GREATER-THAN OR EQUAL TO} {category}"
    return shortened(text, _LONGEST_LABEL)


def _limits(values: np.ndarray, usual: tuple[float, float]) -> tuple[float, float]:
    """One very long interval runs off the edge, and does not squash the others."""
    if not len(known := values[~np.isnan(values).any(axis=1)]):
        return usual
    reach = 4 * np.median(known[:, 2] - known[:, 1]) or np.inf
    lowest, highest = np.nanmin(values[:, 0]) - reach, np.nanmax(values[:, 0]) + reach
    return max(usual[0], lowest), min(usual[1], highest)
