"""A study's measures, by condition and method."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...posteriors.plots.style import COLOURS, MARKERS, legend, panels
from ...zoo.runtime.errors import InputError, listing
from .measures import FIT
from .specification import Specification

_USUAL = ["coverage", "median_length", "bias", "rmse"]
_MOST_PANELS = 8  # each way


def plot_study(table: pd.DataFrame, spec: Specification, measures: list[str] | None) -> Figure:
    known, names = list(table["measure"].unique()), list(spec.conditions[0].labels)
    if measures is None:
        measures = [name for name in _USUAL if name in known and not spec.replicate] or known
    measures = list(np.atleast_1d(measures))[:_MOST_PANELS]
    if not measures or set(measures) - set(known):
        raise InputError(f"`measures` must be among {listing(known, 20)}.")
    table = table[table["measure"].isin(measures)]
    within = list(table.columns[len(names) + 1 : -4])
    table = table.assign(_at=_joined(table, names), _panel=_joined(table, within))
    columns = list(table["_panel"].unique())[:_MOST_PANELS]
    places, methods = pd.Index(table["_at"].unique()), list(table["method"].unique())
    size = max(2.7, 0.3 * len(places) + 0.8), 2.2
    figure, all_axes = panels(len(measures) * len(columns), len(columns), size, sharex=True)
    for row, measure in zip(all_axes.reshape(len(measures), -1), measures, strict=True):
        row[0].set_ylabel(measure.replace("_", " ").replace("rmse", "RMSE"), parse_math=False)
        for axes, column in zip(row, columns, strict=True):
            own = table[(table["measure"] == measure) & (table["_panel"] == column)]
            for k, method in enumerate(methods):
                shown = own[own["method"] == method]
                x = places.get_indexer(shown["_at"]) + 0.5 * (k - (len(methods) - 1) / 2) / len(
                    methods
                )
                style = {"color": COLOURS[k % len(COLOURS)], "fmt": MARKERS[k % len(MARKERS)]}
                bars = 2 * shown["se"].to_numpy(float)
                axes.errorbar(
                    x, shown["value"].to_numpy(float), bars, markersize=4, linewidth=1.2, **style
                )
            target = {"coverage": spec.levels[0], "bias": 0}.get(measure)
            if target is not None and not spec.replicate:
                axes.axhline(target, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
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


def _joined(table: pd.DataFrame, columns: list[str]) -> list[str]:
    return [", ".join(map(str, row)) for row in table[columns].astype(object).fillna("").to_numpy()]
