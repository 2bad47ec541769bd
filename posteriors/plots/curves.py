"""Response curves and information, with bands."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
from matplotlib.figure import Figure

from ...zoo.data.forms import is_in_booklets
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, one_of, probability
from ..bands import band_around
from ..fitted import Fitted
from ..measurement.curves import Along, item_positions
from .style import COLOURS, band_legend, draw_band, panels, shortened

MAX_PANELS = 60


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
    fitted = Fitted.of(result, "curves", "items")
    along, data, factors = Along(fitted, rotation, draws), fitted.model.data, fitted.model.factors
    chosen = along.pairs(items, factor)
    if len(chosen) > MAX_PANELS:
        raise InputError(f"A plot takes at most {MAX_PANELS} items; name some of them in `items`.")
    figure, all_axes = panels(
        len(chosen), 4 if len(chosen) > 6 else 3, (3.3, 2.5), sharey=kind == "category"
    )
    for axes, (item, column) in zip(all_axes, chosen, strict=True):
        bands = along.bands(item, column, ability := along.points(column), kind, prob)
        lines = [
            draw_band(axes, ability, band, COLOURS[k % len(COLOURS)])
            for k, band in enumerate(bands.values())
        ]
        if kind == "score":
            axes.set_ylim(0, len(data.categories[data.items[item]]) - 1)
        else:
            names = [shortened(str(label), 14) for label in bands]
            columns = max(1, min(7, 45 // (3 + max(map(len, names)))))
            key = axes.legend(lines, ["x"] * len(lines), loc="upper center", ncols=columns, **_KEY)
            for text, name in zip(key.get_texts(), names, strict=True):
                text.set(text=name, parse_math=False)
            axes.set(ylim=(0, 1.04 + 0.11 * min(-(-len(lines) // columns), 4)), yticks=[0, 0.5, 1])
        axes.set_title(
            fill(shortened(data.items[item], 60), 32), parse_math=False, fontsize="medium"
        )
        axes.set_xlabel(factors.names[column], parse_math=False)
        axes.set_xlim(ability[0], ability[-1])
    figure.supylabel("probability" if kind == "category" else "expected score", fontsize="medium")
    figure.suptitle(
        f"{'Category' if kind == 'category' else 'Expected-score'} curves ({_basis(fitted)})",
        parse_math=False,
    )
    band_legend(figure, prob, "0.2" if kind == "category" else COLOURS[0])
    return figure


_KEY = {
    "fontsize": "x-small",
    "frameon": False,
    "handlelength": 1,
    "columnspacing": 0.8,
    "handletextpad": 0.4,
}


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
    prob, fitted = probability("prob", prob), Fitted.of(result, "curves", "items")
    along, names = Along(fitted, rotation, draws), fitted.model.factors.names
    chosen = item_positions(items, fitted.model.data.items)
    average = items is None and is_in_booklets(fitted.model.data)
    figure, all_axes = panels(2 * len(names), max(len(names), 2), (3.4, 2.6))
    for column, name in enumerate(names):
        ability = along.points(column) if len(names) == 1 else along.points(column)[8:-8:2]
        told = along.information(chosen, column, ability, average)
        shown = {"information": told, "standard error": told**-0.5}
        for axes, (label, values) in zip(
            all_axes[column :: len(names)], shown.items(), strict=True
        ):
            draw_band(axes, ability, band := band_around(values, prob), COLOURS[0])
            axes.set_xlabel(name, parse_math=False)
            top = min(band.simultaneous.max(), 4 * np.median(band.pointwise[1]))
            top = band.simultaneous.max() if label == "information" else top
            axes.set(ylabel=label, xlim=ability[[0, -1]], ylim=(0, 1.05 * top))
    title = "Information and standard error" + " of an average form" * average
    figure.suptitle(f"{title} ({_basis(fitted)})", parse_math=False)
    band_legend(figure, prob, COLOURS[0])
    return figure


def _basis(fitted: Fitted) -> str:
    if fitted.is_bank:
        return "a bank, with no uncertainty"
    reference = fitted.model.has_dif and fitted.model.declaration["reference"]
    return fitted.kind if reference is False else f"{fitted.kind}, in the group {reference}"
