"""A ranking as a caterpillar plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...zoo.runtime.errors import InputError
from .style import COLOURS, legend, panels

_MOST_NAMED = 150
_MOST_DRAWN = 1000
_MOST_PANELS = 12


def plot_ranks(ranks: pd.DataFrame) -> Figure:
    """Draw estimates and intervals in order of rank, coloured by group.

    Up to 150 rows are named. Past 1,000, evenly spaced ones are drawn. An infinite estimate is an
    arrowhead at the edge, and each component or factor has a panel of its own.

    Parameters
    ----------
    ranks : pandas.DataFrame
        From `rank`, or some of its rows.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Rasch(iz.datasets.ability()), seed=1)
    >>> iz.plot_ranks(iz.rank(result, "difficulty")).savefig("ranks.png")
    """
    needed = {"rank", "estimate", "lower", "upper"}
    if not isinstance(ranks, pd.DataFrame) or not needed <= set(ranks) or "of" not in ranks.attrs:
        raise InputError("`plot_ranks` takes the table that `rank` returns, or some of its rows.")
    table = ranks[ranks["rank"].notna()].sort_values("rank", kind="stable")
    apart = next((name for name in ("component", "factor") if name in table), "")
    parts = dict(list(table.groupby(apart))) if apart else {0: table}
    if not len(table) or len(parts) > _MOST_PANELS:
        raise InputError(f"Give `plot_ranks` some ranked rows, of up to {_MOST_PANELS} components.")
    longest = max(map(len, parts.values()))
    named = longest <= _MOST_NAMED
    size = (6.5 if len(parts) == 1 else 4, 0.9 + 0.15 * longest if named else 5)
    figure, all_axes = panels(len(parts), 3, size)
    groups = sorted(table["group"].unique()) if "group" in table else []
    colours = dict(zip(groups, COLOURS, strict=False)) if 1 < len(groups) <= len(COLOURS) else {}
    for axes, (number, part) in zip(all_axes, parts.items(), strict=True):
        _draw(axes, part, colours, named)
        title = f"{apart.title()} {number}" if len(parts) > 1 else ""
        axes.set(xlabel=ranks.attrs["of"], title=title)
    figure.suptitle(f"Estimates in order, with {100 * ranks.attrs['prob']:g}% intervals")
    if colours:
        marks = [all_axes[0].plot([], [], "o", color=colour)[0] for colour in colours.values()]
        legend(figure, marks, list(map(str, colours)))
    return figure


def _draw(axes: Any, table: pd.DataFrame, colours: dict[Any, str], named: bool) -> None:
    y = np.unique(np.linspace(0, len(table) - 1, _MOST_DRAWN).round().astype(int))
    shown, y = table.iloc[y], y + (1 if named else table["rank"].iloc[0])
    colour = np.array([colours.get(g, COLOURS[0]) for g in shown.get("group", [None] * len(y))])
    width, x = (1.2 if named else 0.4), shown["estimate"].to_numpy()
    axes.hlines(y, shown["lower"], shown["upper"], colour, linewidth=width, alpha=0.7)
    finite = np.isfinite(x)
    axes.scatter(x[finite], y[finite], 14 if named else 3, colour[finite], zorder=3)
    for end, edge, marker in ((np.inf, 1, ">"), (-np.inf, 0, "<")):
        style = {"transform": axes.get_yaxis_transform(), "clip_on": False, "marker": marker}
        axes.scatter([edge] * (x == end).sum(), y[x == end], 18, colour[x == end], **style)
    margin = 0.7 + 0.01 * len(table)
    axes.set_ylim(y[-1] + margin, y[0] - margin)
    if named:
        labels = [f"{label} ({place})" for label, place in shown["rank"].items()]
        axes.set_yticks(y, labels, fontsize=7.5, parse_math=False)
        axes.grid(axis="y", color="0.93")
    else:
        some = f" ({len(y):,} of {len(table):,} drawn)" if len(y) < len(table) else ""
        axes.set_ylabel(f"rank{some}")
