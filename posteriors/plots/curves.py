"""Response curves and information, with bands."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ...zoo.items.curves import Curves
from ...zoo.runtime.compat import Result
from ...zoo.runtime.errors import InputError, listing, one_of, probability, whole_number
from ..bands import band_of, error_variance, marginal_probabilities
from ..fitted import Fitted
from ..rotation import Rotation
from .style import COLOURS, band_legend, draw_band, panels

MAX_PANELS = 60

_ABILITY = np.linspace(-4, 4, 65)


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
        By default, all that load on `factor`.
    kind : {"category", "score"}
        Each category's probability, or the expected category, counted from 0.
    factor : str, optional
        The factor along the horizontal axis; by default the first. Others are integrated out.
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
    data, factors = fitted.model.data, fitted.model.factors
    column = factors.names.index(
        one_of("factor", factors.names[0] if factor is None else str(factor), factors.names)
    )
    loads = factors.free[:, column] | bool(factors.anchors)
    chosen = _positions(items, data.items, np.flatnonzero(loads))
    if len(chosen) > MAX_PANELS:
        raise InputError(f"A plot takes at most {MAX_PANELS} items; name some of them in `items`.")
    curves, factor_axes = _draws(fitted, rotation, draws)
    figure, all_axes = panels(
        len(chosen), 4 if len(chosen) > 6 else 3, (3.3, 2.5), sharey=kind == "category"
    )
    for axes, item in zip(all_axes, chosen, strict=True):
        own = curves.at(slice(None), item)
        values = marginal_probabilities(own, factor_axes[:, column], _ABILITY)
        labels = data.categories[data.items[item]]
        if kind == "score":
            draw_band(
                axes, _ABILITY, band_of(np.arange(values.shape[1]) @ values, prob), COLOURS[0]
            )
            axes.set_ylim(0, len(labels) - 1)
        else:
            used = np.flatnonzero(fitted.model.items.possible[item])
            lines = [
                draw_band(axes, _ABILITY, band_of(values[:, k], prob), COLOURS[k % len(COLOURS)])
                for k in used
            ]
            key = axes.legend(
                lines, ["x"] * len(used), loc="upper center", ncols=min(len(used), 7), **_KEY
            )
            for text, k in zip(key.get_texts(), used, strict=True):
                text.set(text=str(labels[k]), parse_math=False)
            axes.set(ylim=(0, 1.15), yticks=[0, 0.5, 1])
        axes.set_title(data.items[item], parse_math=False, fontsize="medium")
        axes.set_xlabel(factors.names[column], parse_math=False)
        axes.set_xlim(_ABILITY[0], _ABILITY[-1])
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
        The items that make up the test; by default all.
    prob, rotation, draws
        As in `plot_curves`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1)
    >>> iz.plot_information(result).savefig("information.png")
    """
    prob, fitted = probability("prob", prob), Fitted.of(result, "curves", "items")
    names, all_items = fitted.model.factors.names, fitted.model.data.items
    chosen = _positions(items, all_items, np.arange(len(all_items)))
    curves, factor_axes = _draws(fitted, rotation, draws)
    if np.linalg.matrix_rank(curves.slope[0, chosen]) < len(names):
        raise InputError(f"These items cannot tell the {len(names)} factors apart; name more.")
    ability = _ABILITY if len(names) == 1 else _ABILITY[8:-8:2]
    figure, all_axes = panels(2 * len(names), max(len(names), 2), (3.4, 2.6))
    for column, name in enumerate(names):
        variance = np.array(
            [
                error_variance(curves.at(draw).at(chosen), axes[column], ability)
                for draw, axes in enumerate(factor_axes)
            ]
        )
        shown = {"information": 1 / variance, "standard error": np.sqrt(variance)}
        for axes, (label, values) in zip(
            all_axes[column :: len(names)], shown.items(), strict=True
        ):
            draw_band(axes, ability, band := band_of(values, prob), COLOURS[0])
            axes.set_xlabel(name, parse_math=False)
            top = min(band.simultaneous.max(), 4 * np.median(band.pointwise[1]))
            top = band.simultaneous.max() if label == "information" else top
            axes.set(ylabel=label, xlim=ability[[0, -1]], ylim=(0, 1.05 * top))
    figure.suptitle(f"Information and standard error ({_basis(fitted)})", parse_math=False)
    band_legend(figure, prob, COLOURS[0])
    return figure


def _basis(fitted: Fitted) -> str:
    reference = fitted.model.declaration.get("reference")
    return fitted.kind if reference is None else f"{fitted.kind}, in the group {reference}"


def _draws(fitted: Fitted, rotation: str | None, most: int) -> tuple[Curves, np.ndarray]:
    variables = fitted.draws(whole_number("draws", most, 1, 1_000_000))
    return fitted.model.pooled.curves(variables), Rotation(fitted, rotation).axes(variables)


def _positions(
    asked: str | Sequence[str] | None, items: tuple[str, ...], usual: np.ndarray
) -> np.ndarray:
    if asked is None:
        return usual
    names = [asked] if isinstance(asked, str) else [str(name) for name in asked]
    if (unknown := [name for name in names if name not in items]) or not names:
        raise InputError(f"Unknown item {listing(unknown)}; choose from {listing(items)}.")
    return np.array([items.index(name) for name in names])
