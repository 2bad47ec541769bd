"""The plot of the lasso's path."""

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...posteriors.information_criteria import CRITERIA
from ...posteriors.plots.style import COLOURS, panels
from ...zoo.runtime.errors import InputError
from .loadings import Loadings

_DROPPED = "0.65"


def plot_path(loadings: Loadings) -> Figure:
    """Each factor's penalised slopes, and the criteria, as the penalty grows.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.Logistic.simulate([[2, 0]] * 5 + [[0, 2]] * 5, [0] * 10, persons=500, seed=1)
    >>> iz.plot_path(iz.learn_loadings(data, 2)).savefig("path.png")
    """
    if not isinstance(loadings, Loadings):
        raise InputError("`plot_path` takes what `learn_loadings` returns.")
    path, pattern = loadings.path, loadings.pattern
    count = len(pattern.columns) + 1
    figure, all_axes = panels(count, 2 if count == 4 else 3, (3.4, 2.6))
    for axes, (factor, marker) in zip(all_axes, loadings.markers.items(), strict=False):
        for item, kept in pattern[factor].items():
            colour = COLOURS[1] if item == marker else COLOURS[0] if kept else _DROPPED
            style = {"color": colour, "linewidth": 0.9, "zorder": 2 + kept + (item == marker)}
            axes.plot(path.index, loadings.slopes[item, factor], **style)
        axes.set_title(f"{factor}: {pattern[factor].sum()} items", fontsize=10, parse_math=False)
        axes.set_ylabel("Slope")
    axes = all_axes[-1]
    for name, colour in zip(CRITERIA, COLOURS[2:], strict=False):
        axes.plot(path.index, path[name] - path[name].min(), color=colour, label=name.upper())
    axes.set_yscale("symlog", linthresh=10)
    axes.set_ylabel("Above its minimum")
    axes.set_title("Criteria of the refitted pattern", fontsize=10)
    axes.legend(frameon=False, fontsize=8)
    for axes in all_axes:
        line = axes.axvline(loadings.strength, color="k", linestyle="--", linewidth=0.8)
        axes.set(xscale="log", xlabel="Strength of the penalty")
    line.set_label(f"chosen by {loadings.criterion.upper()}")
    kinds = {"marker": COLOURS[1], "kept": COLOURS[0], "dropped": _DROPPED}
    handles = [Line2D([], [], color=colour, label=label) for label, colour in kinds.items()]
    figure.legend(handles=[*handles, line], loc="outside lower center", ncols=4, frameon=False)
    return figure
