import numba
import numpy as np
import pytest

from itemzoo.zoo.runtime.arithmetic import dot, exp


def test_the_exponential_is_accurate_and_then_level():
    x = np.r_[np.linspace(-260, 260, 20_001), -np.inf, np.inf]
    found = numba.njit(lambda values: [exp(value) for value in values])(x)
    np.testing.assert_allclose(found, np.exp(x.clip(-250, 250)), rtol=1e-12)


def test_the_dot_product_takes_any_length_and_offset():
    left, right = np.random.default_rng(0).normal(size=(2, 80))
    compiled = numba.njit(lambda one, other: dot(one, other))
    for size in range(70):
        one, other = left[size % 5 :][:size], right[1:]
        assert compiled(one, other) == pytest.approx(one @ other[:size], abs=1e-13)
