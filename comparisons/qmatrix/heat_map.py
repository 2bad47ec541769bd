"""The heat map of a Q-matrix."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from ...posteriors.plots.style import COLOURS, panels
from ...zoo.runtime.errors import InputError
from .result import QMatrix


def plot_q(found: QMatrix) -> Figure:
    """Map a Q-matrix: dots for its ones, shade for their support, frames for what was changed.

    Parameters
    ----------
    found : QMatrix
        From `learn_q` or `validate_q`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.Diagnosis.simulate([[1, 0], [0, 1], [1, 1]] * 3, persons=1000, seed=1)
    >>> iz.plot_q(iz.learn_q(data, 2, seed=1)).savefig("q.png")
    """
    if not isinstance(found, QMatrix):
        raise InputError("`plot_q` takes what `learn_q` or `validate_q` returns.")
    q, (n_items, size) = found.q, found.q.shape
    figure, (axes,) = panels(1, 1, (min(3 + 0.3 * size, 16), min(1.5 + 0.17 * n_items, 24)))
    support = np.where(q, found.confidence, 1 - found.confidence)
    image = axes.imshow(support, cmap="Blues", vmin=0, vmax=1.4, aspect="auto")
    row, column = np.nonzero(q.to_numpy())
    axes.plot(column, row, "o", color="k", markersize=min(4, 400 / n_items))
    made = found.changes[found.changes["given"] != found.changes["suggested"]]
    frame: dict[str, Any] = {"fill": False, "edgecolor": COLOURS[1], "linewidth": 1.8}
    for item, attribute in zip(made["item"], made["attribute"], strict=True):
        corner = q.columns.get_loc(attribute) - 0.5, q.index.get_loc(item) - 0.5
        axes.add_patch(Rectangle(corner, 1, 1, clip_on=False, zorder=3, **frame))
    if len(made):
        key = Patch(label="changed from the given Q-matrix", **frame)
        figure.legend(handles=[key], loc="outside lower center", frameon=False)
    bar = figure.colorbar(image, boundaries=np.linspace(0, 1, 101), ticks=[0, 0.5, 1], shrink=0.6)
    bar.set_label("support for a 1")
    labels = {"parse_math": False, "fontsize": min(9, 1400 / n_items)}
    axes.set_xticks(range(size), q.columns, rotation=90, **labels)
    axes.set_yticks(range(n_items), q.index, **labels)
    figure.suptitle("The Q-matrix: a dot where an item needs an attribute")
    return figure
