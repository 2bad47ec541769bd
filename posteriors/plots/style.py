"""What the plots share."""

from io import BytesIO
from math import ceil
from typing import Any

from matplotlib.figure import Figure

# Safe for colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv"


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := BytesIO(), format="png")
        return content.getvalue()


def panels(
    count: int, columns: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    """A figure with `count` panels of about this size in inches, and room for title and legend."""
    columns = min(count, columns)
    rows = ceil(count / columns)
    figure = Picture(figsize=(max(size[0] * columns, 5.5), size[1] * rows + 0.8), dpi=130)
    figure.set_layout_engine("constrained")
    all_axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axes in all_axes:
        axes.spines[["top", "right"]].set_visible(False)
    for axes in all_axes[count:]:
        axes.remove()
    return figure, all_axes[:count]


def legend(figure: Figure, handles: Any, names: list[str]) -> None:
    """Below the panels, with the user's names as they are."""
    columns = min(len(names), 5)
    box = figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)
    for text in box.get_texts():
        text.set_parse_math(False)


def shortened(name: str, most: int = 30) -> str:
    """Return a long name without its middle, as its two ends most often tell it from others."""
    return name if len(name) <= most else f"{name[: most * 3 // 5]}…{name[1 - most * 2 // 5 :]}"
