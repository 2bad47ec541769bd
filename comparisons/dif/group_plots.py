"""Pictures of how the groups compare."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.cluster.hierarchy import dendrogram

from ...posteriors.plots.style import COLOURS, panels
from ...zoo.runtime.errors import InputError, one_of
from .groups import Groups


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
