"""Items that run against the others, which spoil whatever adds up the responses."""

from collections.abc import Sequence

import numpy as np

from ...zoo.runtime.errors import listing, warn

_CLEAR = 0.25  # a slope along the other items' direction


def warn_of_reversed(names: Sequence[str] | np.ndarray, slope: np.ndarray) -> None:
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
            f"The sum of the items counts {listing(np.asarray(names)[against])} against the "
            "others, which spoils sum scores and alpha. Name such items in `reverse` when you read "
            "the data, or leave them out."
        )
