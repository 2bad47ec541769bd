"""An exponential and a dot product that use the processor's vector units without fast math."""

from math import factorial, log
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from .compiled import leaf

# Past this, a response's probability is below exp(-150) for any cuts that a method allows.
LARGEST_TERM = 250.0

_LOG_2 = log(2)
_TAYLOR = tuple(_LOG_2**k / factorial(k) for k in range(10, -1, -1))
_ROUNDER = 2.0**52 + 1023  # adding it leaves an exponent's bits at the end of the mantissa
_LANES = 16
_DOUBLE, _LONG = ir.DoubleType(), ir.IntType(64)


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [_DOUBLE], kind)
        return builder.call(fused, values)

    return float64(float64, float64, float64), build


@intrinsic
def _last_bits_as_exponent(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(values[0], _LONG), _LONG(52)), _DOUBLE)

    return float64(float64), build


@leaf
def exp(x: float) -> float:
    """Return exp(x) to 1e-12, as a power of 2 times a series; level past `LARGEST_TERM`."""
    power = max(min(x, LARGEST_TERM), -LARGEST_TERM) * (1 / _LOG_2)
    rounded, value = power + _ROUNDER, 0.0
    for coefficient in _TAYLOR:
        value = _multiply_add(value, power - (rounded - _ROUNDER), coefficient)
    return value * _last_bits_as_exponent(rounded)


@intrinsic
def _dot_in_lanes(_: Any, left: Any, right: Any, blocks: Any) -> Any:
    """Return the dot product of the first `blocks` times `_LANES` contiguous doubles."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = ir.VectorType(_DOUBLE, _LANES)
        sums = cgutils.alloca_once_value(builder, lanes(None))
        arrays = [
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 1)
        ]
        starts = [builder.bitcast(array.data, lanes.as_pointer()) for array in arrays]
        with cgutils.for_range(builder, values[2]) as loop:
            pair = [builder.load(builder.gep(start, [loop.index]), align=8) for start in starts]
            builder.store(builder.fadd(builder.load(sums), builder.fmul(*pair)), sums)
        terms = [builder.extract_element(builder.load(sums), _LONG(k)) for k in range(_LANES)]
        while half := len(terms) // 2:
            terms = list(map(builder.fadd, terms[:half], terms[half:]))
        return terms[0]

    if all(array.layout == "C" and array.dtype == float64 for array in (left, right)):
        return float64(left, right, blocks), build
    return None


@leaf
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the dot product over the length of `left`; `right` may be longer."""
    blocks = len(left) // _LANES
    total = _dot_in_lanes(left, right, blocks) if blocks else 0.0
    for q in range(uint64(blocks * _LANES), uint64(len(left))):
        total += left[q] * right[q]
    return total


@leaf
def total_of(values: np.ndarray) -> float:
    a = b = 0.0
    for q in range(0, len(values) - 1, 2):
        a, b = a + values[uint64(q)], b + values[uint64(q + 1)]
    return a + b + (values[-1] if len(values) % 2 else 0.0)
