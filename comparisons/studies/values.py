"""True values that a study draws or repeats, written as tables such as {uniform = [1, 2]}."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...zoo.runtime.errors import InputError, listing

_DRAWS = ("uniform", "normal", "bernoulli")
_KEYS = (*_DRAWS, "repeat", "shape", "once")
_MOST_VALUES = 100_000_000


def is_recipe(value: Any) -> bool:
    """A table of probabilities by name is none, even if a category is called normal."""
    if not isinstance(value, Mapping) or not value.keys() & {*_KEYS}:
        return False
    return value.keys() <= {*_KEYS} or not all(isinstance(x, Real) for x in value.values())


def made(name: str, recipe: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
    """The draw, times the block `repeat` tiled over `shape`."""
    draws = [kind for kind in _DRAWS if kind in recipe]
    if recipe.keys() - {*_KEYS} or len(draws) > 1:
        raise InputError(f"`{name}` takes one draw, and only the keys {listing(_KEYS)}.")
    if not isinstance(recipe.get("once", False), bool):
        raise InputError(f"The `once` of `{name}` must be true or false.")
    try:
        block = np.asarray(recipe.get("repeat", 1))
        shape = np.atleast_1d(recipe.get("shape", block.shape))
        if not (shape.size and (shape > 0).all() and shape.prod(dtype=float) <= _MOST_VALUES):
            raise ValueError(f"it needs a `shape` of 1 to {_MOST_VALUES:,} values")
        if block.ndim not in (0, len(shape)):
            raise ValueError("`repeat` and `shape` differ in their dimensions")
        tiled = np.ix_(*(np.arange(n) % size for n, size in zip(shape, block.shape, strict=False)))
        values = np.broadcast_to(block[tiled], shape)
        if draws == ["bernoulli"]:
            values = rng.binomial(1, recipe["bernoulli"], shape) * values
        elif draws:
            first, second = recipe[draws[0]]
            values = getattr(rng, draws[0])(first, second, shape) * values
        if name == "factor_correlation":
            values = _symmetric(values, np.broadcast_to(block[tiled], shape))
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"`{name}` cannot be made from {dict(recipe)!r}: {error}.") from None
    return values.astype(bool) if name == "observed" else np.array(values)


def _symmetric(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """From the lower triangle, or the upper where the block leaves that empty."""
    if ((block != block.T) & (block != 0) & (block.T != 0)).any():
        raise ValueError("its two triangles disagree")
    below = np.tril(np.where(block != 0, values, values.T), -1)
    return below + below.T + np.eye(len(values))
