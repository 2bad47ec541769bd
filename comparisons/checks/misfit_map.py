"""The map of misfit between pairs of items."""

import numpy as np
from matplotlib.figure import Figure

from ...posteriors.plots.style import panels, shortened
from ...zoo.runtime.errors import InputError
from .check import Checks

_P_VALUES = (0.001, 0.01, 0.05)


def plot_misfit(checks: Checks, other: Checks | None = None) -> Figure:
    """Map the p-values of item pairs: red where the mean product is higher than expected.

    Parameters
    ----------
    checks : Checks
        From `check`.
    other : Checks, optional
        Another form, or another fit of the same items, for the upper triangle.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1)
    >>> iz.plot_misfit(iz.check(result)).savefig("misfit.png")
    """
    halves = [checks, checks if other is None else other]
    if not all(isinstance(half, Checks) for half in halves):
        raise InputError("`plot_misfit` takes what `check` returns.")
    if not all("residual" in half.pairs for half in halves):
        raise InputError("This fit has no p-values of pairs; see their `residual_correlation`.")
    items, other_items = (half._paired.data.items for half in halves)
    if items != other_items:
        raise InputError("The two checks must be of the same items, in the same order.")
    size, side = len(items), min(3 + 0.17 * len(items), 14)
    shown = list(map(shortened, items))
    room = 0.06 * max(map(len, shown))
    figure, (axes,) = panels(1, 1, (side + 1.8 + room, side + room))
    strength = np.full((size, size), np.nan)
    for half, flip in zip(halves, (-1, 1), strict=True):
        row, column = np.triu_indices(size, 1)[::flip]
        p_value = np.maximum(half.pairs["p_value"], _P_VALUES[0] / 2)
        strength[row, column] = -np.log10(p_value) * np.sign(half.pairs["residual"])
        flagged = half.pairs["flag"].to_numpy()
        axes.plot(column[flagged], row[flagged], "o", color="k", markersize=min(3, 90 / size))
    reach = -np.log10(_P_VALUES[0] / 2)
    image = axes.imshow(strength, cmap="RdBu_r", vmin=-1.25 * reach, vmax=1.25 * reach)
    axes.set_facecolor("0.8")
    ticks = np.concatenate([np.log10(_P_VALUES), [0], -np.log10(_P_VALUES[::-1])])
    shades = np.linspace(-reach, reach, 101)
    bar = figure.colorbar(image, ticks=ticks, shrink=0.8, boundaries=shades)
    bar.set_ticklabels([f"{p:g}" for p in (*_P_VALUES, 1, *_P_VALUES[::-1])])
    bar.set_label("p-value: lower (blue) or higher (red) than expected")
    labels = {"parse_math": False, "fontsize": min(9, 800 / size)}
    axes.set_xticks(range(size), shown, rotation=90, **labels)
    axes.set_yticks(range(size), shown, **labels)
    forms = checks.form if other is None else f"{checks.form} below, {other.form} above"
    figure.suptitle(f"Misfit of item pairs ({forms}); dots are flagged")
    return figure
