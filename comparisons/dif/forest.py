"""The forest plot of DIF effects."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...posteriors.plots.style import COLOURS, panels
from ...zoo.runtime.errors import InputError

MAX_PANELS = 60
MAX_ITEMS = 300

_PLAIN, _FLAGGED = "0.45", COLOURS[1]


def plot_dif(table: pd.DataFrame) -> Figure:
    """Plot each item's DIF effect and interval, with one panel for each focal group.

    Any effect on the slope is drawn below that on the intercept.

    Parameters
    ----------
    table : pandas.DataFrame
        From `dif_table`, or some of its rows, in the order to be shown.

    Examples
    --------
    >>> import itemzoo as iz
    >>> model = iz.DIF(iz.datasets.verbal_aggression().replace(2, 1), group="gender")
    >>> iz.plot_dif(iz.dif_table(iz.fit(model, seed=1))).savefig("dif.png")
    """
    needed = {"group", "effect", "lower", "upper", "flag", "note"}
    if not (isinstance(table, pd.DataFrame) and needed <= set(table) and "rule" in table.attrs):
        raise InputError("`plot_dif` takes what `dif_table` returns by group, or some of its rows.")
    items, groups = table.index.unique(), table["group"].unique()
    if not (0 < len(groups) <= MAX_PANELS and len(items) <= MAX_ITEMS):
        raise InputError(
            f"A forest plot takes 1 to {MAX_PANELS} groups and at most {MAX_ITEMS} items; got "
            f"{len(groups)} and {len(items)}. Select rows of the table."
        )
    many, kinds = len(groups) > 8, [("", "o"), ("slope_", "D")][: 1 + ("slope_effect" in table)]
    width = 6.5 if len(groups) == 1 else 1.7 if many else 2.8
    size = width, 0.9 + len(items) * (0.11 if many else 0.2) * len(kinds) ** 0.7
    figure, all_axes = panels(len(groups), 13 if many else 4, size, sharex=True, sharey=True)
    for axes, group in zip(all_axes, groups, strict=True):
        rows = table[table["group"] == group]
        height, flag = items.get_indexer(rows.index), rows["flag"].to_numpy()
        axes.axvline(0, color="k", linewidth=0.8)
        colours = np.where(flag, _FLAGGED, _PLAIN)
        for number, (prefix, marker) in enumerate(kinds):
            level = height + 0.4 * (number - (len(kinds) - 1) / 2)
            ends = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
            axes.hlines(level, *ends, colors=colours, linewidth=1.2)
            look = {"marker": marker, "edgecolors": colours, "zorder": 3}
            fill = np.where(flag, _FLAGGED, "w")
            axes.scatter(rows[f"{prefix}effect"], level, 8 if many else 18, fill, **look)
        for y, note in zip(height, rows["note"], strict=True):
            if note:
                place = {"transform": axes.get_yaxis_transform(), "va": "center"}
                axes.text(0.01, y, note, fontsize="xx-small", parse_math=False, **place)
        axes.set_title(str(group), parse_math=False, fontsize="medium")
        axes.grid(axis="y", color="0.93")
        axes.tick_params(labelbottom=True, labelsize=6 if many else 9)
        axes.set_axisbelow(True)
        axes.set_yticks(range(len(items)), items, parse_math=False)
    all_axes[0].set_ylim(len(items) - 0.3, -0.7)
    _explain(figure, table.attrs, has_slopes=len(kinds) > 1)
    return figure


def _explain(figure: Figure, attrs: dict, has_slopes: bool) -> None:
    figure.suptitle(
        f"DIF against {attrs['reference']}: log odds ratios, {100 * attrs['prob']:g}% intervals\n"
        "To the right of zero, the higher response is likelier in the group",
        parse_math=False,
        fontsize="medium",
    )
    reason = {
        "fdr": f"at a false discovery rate of {100 * attrs['fdr']:g}%",
        "threshold": f"as larger than {attrs.get('threshold', 0):.2f}",
        "lasso": "by the lasso",
    }[attrs["rule"]]
    plain = partial(Line2D, [], [], color=_PLAIN, marker="o", markerfacecolor="w")
    handles = [plain(color=_FLAGGED, markerfacecolor=_FLAGGED, label=f"flagged {reason}")]
    handles += [plain(label="not flagged")]
    if has_slopes:
        handles += [plain(label="intercept"), plain(marker="D", label="slope: log of its ratio")]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
