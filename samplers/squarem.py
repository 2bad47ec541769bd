"""The leap by which SQUAREM speeds up an EM algorithm (Varadhan and Roland, 2008)."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def leap_length(trail: Sequence[np.ndarray], longest: float) -> float:
    """Return how far to leap from three vectors that EM gave in a row: from 1 to `longest`."""
    one, two, three = trail
    length = np.linalg.norm(two - one) / (np.linalg.norm(three - 2 * two + one) + 1e-300)
    return min(max(float(length), 1.0), longest)


def leap(trail: Sequence[np.ndarray], length: float) -> Any:
    """Return the point at `length` along the parabola through them; at 1 it is the last."""
    one, two, three = trail
    return one + length * (2 * (two - one) + length * (three - 2 * two + one))
