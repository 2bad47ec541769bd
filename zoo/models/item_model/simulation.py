"""Responses drawn from items with given parameters."""

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from ...data.responses import MAX_DENSE_CELLS
from ...items.expression import ItemType
from ...items.mixed_types import MixedTypes
from ...parameters.blocks import Variables
from ...population.drawing import drawn_abilities
from ...runtime.errors import InputError, listing, whole_number
from .arguments import types_of


def simulate(
    slope: Any = None,
    intercept: Any = None,
    *,
    types: Any = None,
    persons: int | None = None,
    seed: Any = None,
    guessing: Any = None,
    ceiling: Any = None,
    scoring: Any = None,
    factor_correlation: Any = None,
    ability: Any = None,
    return_ability: bool = False,
    **custom: Any,
) -> Any:
    """Draw the responses of new persons.

    The arguments are the model's `types` and variables, laid out as in a fit. Without names,
    the items are item1, item2 and so on. The rest is as in `Graded.simulate`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> intercept, types = [[0.5, float("nan")], [-1, 1]], ["3pl", "gpcm"]
    >>> iz.ItemModel.simulate([1, 2], intercept, types=types, guessing=0.2, persons=9).shape
    (9, 2)
    """
    given = {"slope": slope, "intercept": intercept, "guessing": guessing, "ceiling": ceiling}
    names, items, values = true_items(types, given | {"scoring": scoring} | custom)
    slope = np.where(items.in_ability[:, None], 1.0, values.get("slope", 1.0))
    if not np.isfinite(slope).all():
        raise InputError("Every `slope` must be a finite number.")
    if persons is None and isinstance(ability, Sized) and not isinstance(ability, str):
        persons = len(ability)
    persons = whole_number("persons", persons, 1, MAX_DENSE_CELLS // len(slope))
    rng = np.random.default_rng(seed)
    drawn = drawn_abilities(ability, factor_correlation, slope.shape[1], persons, rng)
    frame = pd.DataFrame(items.curves(values, slope).draw(drawn, rng).T, columns=names)
    return (frame, drawn.T) if return_ability else frame


def true_items(types: Any, given: dict[str, Any]) -> tuple[list[str], MixedTypes, Variables]:
    """Return the items' names, their families, and the checked parameters as matrices."""
    given = {name: value for name, value in given.items() if value is not None}
    values = _matrices(given)
    first, n_items = next(iter(given.values())), len(next(iter(values.values())))
    numbers = [f"item{number}" for number in range(1, n_items + 1)]
    names = list(getattr(first, "indexes", {}).get("item", numbers))
    has = np.c_[np.ones(n_items, bool), ~np.isnan(values.get("intercept", np.zeros((n_items, 1))))]
    kinds = types_of(types, tuple(map(str, names)), ~has[:, 2:].any(axis=1))
    sizes = has.shape[1] - has[:, ::-1].argmax(axis=1)
    for item, kind in enumerate(kinds):
        if isinstance(kind, ItemType):
            lists = [
                np.isfinite(values[name][item]).sum() for name in kind._lists if name in values
            ]
            sizes[item] = 1 + lists[0] if lists else kind._n_categories
    extra = (0, 0), (0, max(sizes.max() - has.shape[1], 0))
    has = np.pad(has, extra)
    if "intercept" in values:
        values["intercept"] = np.pad(values["intercept"], extra, constant_values=np.nan)
    items = MixedTypes(kinds, has, [tuple(range(size)) for size in sizes])
    loads = np.ones((n_items, values["slope"].shape[1] if "slope" in values else 1), bool)
    blocks = {block.name: block.position.reshape(n_items, -1) for block in items.blocks(loads)}
    if blocks.keys() != values.keys():
        raise InputError(
            f"These items have the parameters {listing(blocks)}; got {listing(values)}."
        )
    for name, position in blocks.items():
        width = position.shape[1]
        if values[name].shape[1] < width or np.isfinite(values[name][:, width:]).any():
            raise InputError(f"`{name}` must have {width} values for each item.")
    for _, family, view in items.views(values):
        family.check(view)
    return names, items, values


def _matrices(given: dict[str, Any]) -> Variables:
    """Return each parameter as items x columns; a single number holds for every item."""
    try:
        arrays = {name: np.asarray(value, dtype=float) for name, value in given.items()}
        n_items = len(arrays.get("intercept", next(iter(arrays.values()))))
        if arrays.get("slope", np.zeros(n_items)).size == n_items and "slope" in arrays:
            arrays["slope"] = arrays["slope"].ravel()
        if any(len(array) != n_items for array in arrays.values() if array.ndim):
            raise ValueError
        return {
            name: array.reshape(n_items, -1) if array.ndim else np.full((n_items, 1), array)
            for name, array in arrays.items()
        }
    except (TypeError, ValueError, StopIteration):
        raise InputError(
            f"{' and '.join(f'`{name}`' for name in reversed(given))} must hold one number or row "
            "for each item, with short rows padded by NaN."
        ) from None
