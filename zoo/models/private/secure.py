"""Noise for real releases, from OpenDP's exact samplers and its secure generator."""

from typing import Any

import numpy as np

from ...runtime.errors import InputError
from .noise import Gaussian, Laplace

_MAX_TRIALS = 50_000_000  # each takes about a microsecond


def _opendp() -> Any:
    try:
        import opendp.prelude as dp
    except ImportError:
        raise InputError(
            "A real release needs the privacy extra: pip install 'itemzoo[privacy]'."
        ) from None
    dp.enable_features("contrib")  # OpenDP keeps all its noise mechanisms behind this flag
    return dp


def with_noise(counts: np.ndarray, noise: Laplace | Gaussian) -> np.ndarray:
    dp = _opendp()
    domain = dp.vector_domain(dp.atom_domain(T="i64"))
    if isinstance(noise, Laplace):
        measure = dp.m.make_laplace(domain, dp.l1_distance(T="i64"), noise.scale)
    else:
        measure = dp.m.make_gaussian(domain, dp.l2_distance(T="f64"), noise.scale)
    return np.array(measure(counts.tolist()), dtype=np.int64)


def binomial(trials: int, chances: np.ndarray) -> np.ndarray:
    """Return how many zeros randomised response flips. No chance may be over 1/2."""
    if trials * len(chances) > _MAX_TRIALS:
        raise InputError(
            f"A real McClure-Reiter release takes at most {_MAX_TRIALS:,} persons times cells. "
            "Choose another mechanism: they are all more accurate."
        )
    dp, found = _opendp(), []
    space = dp.bitvector_domain(max_weight=1), dp.discrete_distance()
    for chance in chances.tolist():
        flip = dp.m.make_randomized_response_bitvec(*space, f=2 * chance)
        bits = np.unpackbits(np.frombuffer(flip(bytes(trials // 8 + 1)), np.uint8), count=trials)
        found.append(int(bits.sum()))
    return np.array(found)
