"""True values that a study draws or repeats, written as tables such as {uniform = [1, 2]}."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...zoo.errors import InputError, listing

_DRAWS = ("uniform", "normal", "bernoulli")
_KEYS = (*_DRAWS, "repeat", "shape", "once")
_MOST_VALUES = 100_000_000


def is_recipe(value: Any) -> bool:
    return isinstance(value, Mapping) and bool(value.keys() & {*_DRAWS, "repeat"})


def made(name: str, recipe: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
    """The draw, times the block `repeat` tiled over `shape`."""
    draws = [kind for kind in _DRAWS if kind in recipe]
    if recipe.keys() - {*_KEYS} or len(draws) > 1:
        raise InputError(f"`{name}` takes one draw, and only the keys {listing(_KEYS)}.")
    try:
        block = np.asarray(recipe.get("repeat", 1))
        shape = np.atleast_1d(recipe.get("shape", block.shape))
        if not (shape.size and (shape > 0).all() and shape.prod(dtype=float) <= _MOST_VALUES):
            raise ValueError(f"it needs a `shape` of 1 to {_MOST_VALUES:,} values")
        if block.ndim not in (0, len(shape)):
            raise ValueError("`repeat` and `shape` differ in their dimensions")
        along = (np.arange(n) % size for n, size in zip(shape, block.shape, strict=False))
        values = np.broadcast_to(block[np.ix_(*along)], shape)
        if draws == ["bernoulli"]:
            values = rng.binomial(1, recipe["bernoulli"], shape) * values
        elif draws:
            first, second = recipe[draws[0]]
            values = getattr(rng, draws[0])(first, second, shape) * values
        if name == "factor_correlation":
            values = np.tril(values, -1) + np.tril(values, -1).T + np.eye(len(values))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"`{name}` cannot be made from {dict(recipe)!r}: {error}.") from None
    return values.astype(bool) if name == "observed" else np.array(values)
