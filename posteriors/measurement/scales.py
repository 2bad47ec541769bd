"""Which items make up the scale of each factor, and whether they all run one way."""

import numpy as np

from ...zoo.data.classical import Scales
from ...zoo.runtime.errors import listing, warn
from ..fitted import Fitted, stacked
from ..rotation import Rotation

_CLEAR = 0.25  # a slope along the other items' direction


def scales_of(fitted: Fitted, rotation: str | None = "quartimin") -> Scales:
    """Return each factor's items, and each item's main factor, on which it loads most.

    A named factor has the items that the model gives it. An exploratory factor has those whose
    main factor it is, after the rotation.
    """
    model = fitted.model
    if model.family != "items" or model.n_factors == 1:
        return Scales.whole(len(model.data.items))
    centre = stacked(fitted.centre())
    (axes,), (slope,) = Rotation(fitted, rotation).axes(centre), model.pooled.curves(centre).slope
    size = np.abs(slope @ np.linalg.inv(axes))
    if model.factors.anchors:
        return Scales(np.eye(model.n_factors, dtype=bool)[main := size.argmax(axis=1)], main)
    return Scales(model.factors.free, np.where(model.factors.free, size, -1).argmax(axis=1))


def warn_of_reversed(names: np.ndarray, slope: np.ndarray) -> None:
    """Name the fewest items to turn round so that all agree, from items x axes slopes."""
    sign = np.ones(len(slope))
    for _ in range(len(slope)):
        turned = sign[:, None] * slope
        rest = turned.sum(axis=0) - turned
        along = (turned * rest).sum(axis=1) / np.maximum(np.linalg.norm(rest, axis=1), 1e-12)
        if not along.min() < -_CLEAR:
            break
        sign[along.argmin()] *= -1
    is_clear = np.linalg.norm(slope, axis=1) > _CLEAR
    against = min((sign < 0) & is_clear, (sign > 0) & is_clear, key=np.sum)
    if against.any():
        warn(
            f"The sum of the items counts {listing(names[against])} against the "
            "others, which spoils sum scores and alpha. Name such items in `reverse` when you read "
            "the data, or leave them out."
        )
