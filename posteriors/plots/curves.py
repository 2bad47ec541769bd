"""Response curves and information, with bands."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...zoo.data.forms import is_in_booklets
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, one_of, probability
from ..bands import Band, band_around
from ..fitted import Fitted
from ..measurement.curves import Along
from .style import COLOURS, legend, panels, shortened

MAX_PANELS = 60

_KEY = {"fontsize": "x-small", "frameon": False, "handlelength": 1, "columnspacing": 0.8}
_KEY |= {"handletextpad": 0.4}


def plot_curves(
    result: Result,
    items: str | Sequence[str] | None = None,
    *,
    kind: str = "category",
    factor: str | None = None,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
    draws: int = 2000,
) -> Figure:
    """Plot items' category or expected-score curves, with pointwise and simultaneous bands.

    Parameters
    ----------
    result
        From `fit` or `load`.
    items : str or list of str, optional
        By default all, or all that load on `factor`.
    kind : {"category", "score"}
        Each category's probability, or the expected category, counted from 0.
    factor : str, optional
        The factor along the horizontal axis; by default the one on which each item loads most.
        The others are integrated out.
    prob : float
        The bands' level. A simultaneous band holds that share of whole curves, from -4 to 4.
    rotation : str or None
        For an exploratory model, as in `rotate`.
    draws : int
        The most draws to use.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1)
    >>> iz.plot_curves(result, kind="score").savefig("curves.png")
    """
    kind, prob = one_of("kind", kind, ("category", "score")), probability("prob", prob)
    along = Along(result, items, rotation, draws)
    data, chosen, is_score = along.model.data, along.pairs(factor), kind == "score"
    if len(chosen) > MAX_PANELS:
        raise InputError(f"A plot takes at most {MAX_PANELS} items; name some of them in `items`.")
    columns = 4 if len(chosen) > 6 else 3
    figure, all_axes = panels(len(chosen), columns, (3.3, 2.5), sharey=not is_score)
    for axes, (item, column) in zip(all_axes, chosen, strict=True):
        bands = along.bands(item, column, ability := along.points(column), kind, prob)
        lines = list(map(partial(_draw_band, axes, ability), bands.values(), cycle(COLOURS)))
        if is_score:
            axes.set_ylim(0, len(data.categories[data.items[item]]) - 1)
        else:
            names = [shortened(str(label), 14) for label in bands]
            columns = max(1, min(7, 45 // (3 + max(map(len, names)))))
            key = axes.legend(lines, ["x"] * len(lines), loc="upper center", ncols=columns, **_KEY)
            for text, name in zip(key.get_texts(), names, strict=True):
                text.set(text=name, parse_math=False)
            axes.set(ylim=(0, 1.04 + 0.11 * min(-(-len(lines) // columns), 4)), yticks=[0, 0.5, 1])
        title = fill(shortened(data.items[item], 60), 32)
        axes.set_title(title, parse_math=False, fontsize="medium")
        axes.set_xlabel(along.model.factors.names[column], parse_math=False)
        axes.set_xlim(ability[0], ability[-1])
    figure.supylabel("expected score" if is_score else "probability", fontsize="medium")
    title = "Expected-score curves" if is_score else "Category curves"
    return _labelled(figure, title, along.fitted, prob, COLOURS[0] if is_score else "0.2")


def plot_information(
    result: Result,
    items: str | Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    rotation: str | None = "quartimin",
    draws: int = 500,
) -> Figure:
    """Plot the test's information and standard error along each factor, with bands.

    With several factors, the error variance is averaged over the other abilities, and the
    information is its inverse.

    Parameters
    ----------
    result
        From `fit` or `load`.
    items : str or list of str, optional
        The items that make up the test. By default all; but where a typical person answered under
        four fifths of them, each counts by the share of persons who did.
    prob, rotation, draws
        As in `plot_curves`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1)
    >>> iz.plot_information(result).savefig("information.png")
    """
    along, prob = Along(result, items, rotation, draws), probability("prob", prob)
    names, average = along.model.factors.names, items is None and is_in_booklets(along.model.data)
    figure, all_axes = panels(2 * len(names), max(len(names), 2), (3.4, 2.6))
    for column, name in enumerate(names):
        ability = along.points(column) if len(names) == 1 else along.points(column)[8:-8:2]
        told = along.information(column, ability, average)
        shown = {"information": told, "standard error": told**-0.5}
        for axes, label in zip(all_axes[column :: len(names)], shown, strict=True):
            _draw_band(axes, ability, band := band_around(shown[label], prob, along.df), COLOURS[0])
            axes.set_xlabel(name, parse_math=False)
            top = min(band.simultaneous.max(), 4 * np.median(band.pointwise[1]))
            top = band.simultaneous.max() if label == "information" else top
            axes.set(ylabel=label, xlim=ability[[0, -1]], ylim=(0, 1.05 * top))
    title = "Information and standard error" + " of an average form" * average
    return _labelled(figure, title, along.fitted, prob, COLOURS[0])


def _draw_band(axes: Any, x: np.ndarray, band: Band, colour: str) -> Any:
    axes.fill_between(x, *band.simultaneous, color=colour, alpha=0.15, linewidth=0)
    axes.fill_between(x, *band.pointwise, color=colour, alpha=0.3, linewidth=0)
    return axes.plot(x, band.centre, color=colour, linewidth=1.2)[0]


def _labelled(figure: Figure, title: str, fitted: Fitted, prob: float, colour: str) -> Figure:
    """Add the title, with what the bands rest on, and their legend."""
    basis = "a bank, with no uncertainty" if fitted.is_bank else fitted.kind
    if fitted.model.has_dif:
        basis += f", in the group {fitted.model.declaration['reference']}"
    figure.suptitle(f"{title} ({basis})", parse_math=False)
    bands = [Patch(color=colour, alpha=alpha, linewidth=0) for alpha in (0.4, 0.15)]
    names = [f"{100 * prob:g}% {kind}" for kind in ("pointwise", "simultaneous")]
    legend(figure, [Line2D([], [], color=colour), *bands], ["at the estimates", *names])
    return figure
