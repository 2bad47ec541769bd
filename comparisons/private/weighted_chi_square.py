"""The tail of a weighted sum of chi-square variables, with a small relative error however far out.

The moment generating function is inverted along a hyperbola through its saddle point, on which the
integrand falls too fast to oscillate and the trapezoidal rule converges geometrically.
"""

import numpy as np
from scipy.optimize import brentq

_STEP = 0.05
_NODES = _STEP * np.arange(180)


def upper_tail(x: float, weights: np.ndarray) -> float:
    """P(sum of weights[k] chi^2_1 > x). Weights that are zero but for rounding are left out."""
    largest = weights.max()
    x, weights = x / largest, weights[weights > 1e-13 * largest] / largest
    if x < 1e-100:
        return 1.0
    if x > 4 * weights.sum() + 4000:  # Chernoff's bound at s = 1/4 is below the smallest float
        return 0.0

    def slope(s: float) -> float:
        return (weights / (1 - 2 * weights * s)).sum() - x - 1 / s

    # Left of the pole at zero, the same integral is minus the lower tail, here the smaller one.
    upper = x >= weights.sum()
    ends = (1e-12, 0.5 - 1e-12) if upper else (-(len(weights) + 2) / x, -0.5 / x)
    saddle = brentq(slope, *ends)
    width = (2 * ((weights / (1 - 2 * weights * saddle)) ** 2).sum() + saddle**-2) ** -0.5
    s = saddle + width * ((np.cosh(_NODES) - 1) / 2 + 1j * np.sinh(_NODES))
    along = width * (np.sinh(_NODES) / 2 + 1j * np.cosh(_NODES))
    log_generating = -np.log(1 - 2 * np.multiply.outer(s, weights)).sum(axis=1) / 2
    values = (np.exp(log_generating - s * x) * along / s).imag
    integral = _STEP * (values.sum() - values[0] / 2) / np.pi
    return float(integral if upper else 1 + integral)
