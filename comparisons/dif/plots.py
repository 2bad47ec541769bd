"""The forest plot of DIF effects, and pictures of how the groups compare."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.cluster.hierarchy import dendrogram

from ...posteriors.plots.style import COLOURS, panels
from ...zoo.runtime.errors import InputError, one_of
from .groups import Groups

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


def plot_groups(groups: Groups, kind: str | None = None) -> Figure:
    """Plot the groups' dendrogram, distance map, principal components and ranking.

    Parameters
    ----------
    groups : Groups
        From `compare_groups`.
    kind : {"dendrogram", "distance", "components", "ranking"}, optional
        Only this one. The ranking has a panel for each factor.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.DIF.simulate([1.5] * 8, [0] * 8, [[0, 0, 0]] * 8, persons=600, seed=1)
    >>> iz.plot_groups(iz.compare_groups(iz.fit(iz.DIF(data), seed=1))).savefig("groups.png")
    """
    if not isinstance(groups, Groups):
        raise InputError("`plot_groups` takes what `compare_groups` returns.")
    painters = {"dendrogram": _dendrogram, "distance": _distance, "components": _components}
    kinds = [*painters, "ranking"]
    kinds = kinds if kind is None else [one_of("kind", kind, kinds)]
    factors = list(groups.ranking["factor"].unique()) * ("ranking" in kinds)
    kinds, side = [k for k in kinds if k in painters], min(3 + 0.11 * len(groups.distance), 14)
    figure, all_axes = panels(len(kinds) + len(factors), 2, (side + 1.2, side))
    for axes, name in zip(all_axes, kinds, strict=False):
        painters[name](axes, groups)
    for axes, factor in zip(all_axes[len(kinds) :], factors, strict=True):
        _ranking(axes, groups, factor, named=len(factors) > 1)
    return figure


def _text(groups: Groups) -> dict[str, Any]:
    return {"parse_math": False, "fontsize": min(9, 800 / len(groups.distance))}


def _dendrogram(axes: Any, groups: Groups) -> None:
    tree = dendrogram(groups.linkage, no_plot=True)
    for place, distance in zip(tree["icoord"], tree["dcoord"], strict=True):
        axes.plot(distance, np.divide(place, 10) - 0.5, color=COLOURS[0], linewidth=1.2)
    names = groups.distance.index[tree["leaves"]]
    axes.set_yticks(range(len(names)), names, **_text(groups))
    axes.set(title="Clusters by DIF", xlabel="average distance", ylim=(len(names) - 0.5, -0.5))
    axes.set_xlim(left=0)


def _distance(axes: Any, groups: Groups) -> None:
    order = dendrogram(groups.linkage, no_plot=True)["leaves"]
    table = groups.distance.iloc[order, order]
    axes.figure.colorbar(axes.imshow(table, cmap="Blues", vmin=0), ax=axes, shrink=0.7)
    axes.set_xticks(range(len(table)), table.index, rotation=90, **_text(groups))
    axes.set_yticks(range(len(table)), table.index, **_text(groups))
    axes.set_title("Distance between the effects")


def _components(axes: Any, groups: Groups) -> None:
    table, text = groups.components, _text(groups)
    axes.plot(table["PC1"], table["PC2"], "o", color=COLOURS[0], markersize=4)
    for name, place in table.iterrows():
        axes.annotate(str(name), place, (0, 4), textcoords="offset points", ha="center", **text)
    x, y = map("{} ({:.0%})".format, table, table.attrs["share"])
    axes.set(title="Principal components of the effects", xlabel=x, ylabel=y)
    axes.margins(0.25)
    axes.set_aspect("equal", adjustable="datalim")


def _ranking(axes: Any, groups: Groups, factor: str, named: bool) -> None:
    table = groups.ranking[groups.ranking["factor"] == factor]
    height = np.arange(len(table))
    axes.hlines(height, table["lower"], table["upper"], color=COLOURS[0], linewidth=1.2)
    axes.plot(table["mean"], height, "o", color=COLOURS[0], markersize=4, label="with DIF")
    axes.plot(table["mean_without_dif"], height, "x", color=COLOURS[1], label="without")
    names = [f"{name} ({row['rank']}, {row['rank_without_dif']})" for name, row in table.iterrows()]
    axes.set_yticks(height, names, **_text(groups))
    axes.set(title="Ranks with DIF and without", ylim=(len(table) - 0.5, -0.5))
    axes.set_xlabel(f"mean of {factor}" if named else "mean ability", parse_math=False)
    axes.grid(axis="y", color="0.93")
    axes.legend(loc="lower right", frameon=False)
