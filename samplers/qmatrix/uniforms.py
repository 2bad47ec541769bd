"""Uniform numbers inside kernels, by SplitMix64 (Steele, Lea and Flood, 2014)."""

import numpy as np
from numba import uint64

from ...zoo.runtime.compiled import leaf


def stream(rng: np.random.Generator) -> int:
    """Where a kernel starts counting."""
    return int(rng.integers(2**62))


@leaf
def uniform(count: int) -> float:
    """It depends on the count alone, so a loop need not wait for the number before."""
    z = uint64(count) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> uint64(30)) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> uint64(27)) * uint64(0x94D049BB133111EB)
    return np.int32(z >> uint64(33)) * 2.0**-31
