"""Which items make up the scale of each factor."""

import numpy as np

from ...zoo.data.classical import Scales
from ..fitted import Fitted, stacked
from ..rotation import Rotation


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
