"""Arrays of a result that are computed when they are indexed."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from ..zoo.runtime.errors import InputError

# Up to this many values (256 MB) are held and saved; past it they are computed when indexed.
MAX_HELD_VALUES = 2**25
MAX_VALUES_AT_ONCE = 2**30


class _Lazy(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[..., np.ndarray]) -> None:
        self.shape, self.dtype, self.compute = shape, np.dtype(float), compute

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._values)

    def _values(self, key: tuple[Any, ...]) -> np.ndarray:
        chosen = [
            np.arange(*part.indices(size)) if isinstance(part, slice) else np.asarray(part)
            for part, size in zip(key, self.shape, strict=True)
        ]
        shape = [size for positions in chosen for size in positions.shape]
        if prod(shape) > MAX_VALUES_AT_ONCE:
            raise InputError(
                f"{prod(shape):,} values are too many to hold at once. Select fewer persons or "
                "draws; itemzoo's `compare` works through a log-likelihood in chunks."
            )
        if not prod(shape):
            return np.empty(shape)
        return self.compute(*map(np.atleast_1d, chosen)).reshape(shape)


def lazy(shape: tuple[int, ...], compute: Callable[..., np.ndarray]) -> Any:
    """`compute` takes the positions wanted along each dimension."""
    return indexing.LazilyIndexedArray(_Lazy(shape, compute))
