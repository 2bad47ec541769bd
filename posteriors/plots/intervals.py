"""Several fits' intervals side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .style import COLOURS

_MARKERS = "os^Dv"


def plot_intervals(summaries: Mapping[str, pd.DataFrame], title: str) -> Figure:
    """Several fits' intervals side by side, one panel a variable, from `summary`'s tables."""
    first = next(iter(summaries.values()))
    panels = first.groupby("variable", sort=False)
    figure = Figure(figsize=(4.2 * panels.ngroups, 1.4 + 0.24 * panels.size().max()), dpi=130)
    figure.set_layout_engine("constrained")
    offsets = 0.25 * (np.arange(len(summaries)) - (len(summaries) - 1) / 2)
    all_axes = figure.subplots(1, panels.ngroups, squeeze=False)[0]
    for axes, (variable, rows) in zip(all_axes, panels, strict=True):
        # The same gap between fits in every panel, however many rows it has.
        shrink = min(1, 2.5 * len(rows) / panels.size().max())
        for number, (name, table) in enumerate(summaries.items()):
            shown, height = table.loc[rows.index], np.arange(len(rows)) + shrink * offsets[number]
            colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
            axes.hlines(height, shown["lower"], shown["upper"], color=colour, linewidth=1.2)
            axes.plot(shown["estimate"], height, marker, color=colour, markersize=3, label=name)
        labels = [
            item if category is None else f"{item} \N{GREATER-THAN OR EQUAL TO} {category}"
            for item, category in zip(rows["item"], rows["category"], strict=True)
        ]
        axes.set_yticks(range(len(rows)), labels, parse_math=False)
        axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=variable)
        axes.grid(axis="x", color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    handles = all_axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=len(summaries), frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure
