"""The user's seed, checked."""

import numpy as np

from .errors import whole_number

MAX_SEED = 2**63 - 1


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, 0, MAX_SEED))
