"""Control of the false discovery rate."""

import numpy as np
from scipy.stats import false_discovery_control


def q_values(p_value: np.ndarray) -> np.ndarray:
    """By Benjamini and Hochberg (1995), among the p-values that are not NaN."""
    q_value, tested = p_value.copy(), ~np.isnan(p_value)
    if tested.any():
        q_value[tested] = false_discovery_control(p_value[tested])
    return q_value
