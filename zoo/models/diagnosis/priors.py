"""The independent variables behind a diagnosis model's graph, and the success that they give.

Each rule is built so that every value of those variables gives probabilities that obey it.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ...parameters.blocks import Variables
from .items import Items
from .rules import ADDITIVE, GENERAL, bits

LOGIT_SD = 2.0
RAW_NAMES = (
    *("raw_success", "raw_effect", "raw_lowest", "raw_middle", "raw_highest", "raw_profile"),
    *(f"raw_effect_{rule}" for rule in ADDITIVE),
    *("raw_lowest_acdm", "raw_middle_llm", "raw_highest_rrum"),
)


class Raw(NamedTuple):
    """A vector of variables of the graph."""

    family: str
    arguments: dict[str, Any]
    start: np.ndarray  # where success rises with the attributes


class ItemPrior(NamedTuple):
    raw: dict[str, Raw]
    success: Callable[[Any, Variables], Any]  # (xp, values of the raw) -> success by cell
    inverse: Callable[[np.ndarray], Variables]  # from success by cell, with any leading dimensions


def item_prior(items: Items) -> ItemPrior:
    """Return the prior of all items. Where rules need different ones, each names its variables."""
    kind = np.where(np.isin(items.rules, ADDITIVE), items.rules, "success")
    makers = {"acdm": _additive, "llm": _logit_additive, "rrum": _log_additive}
    makers["success"] = _ordered if items.monotone else _uniform
    if len(kinds := list(dict.fromkeys(kind))) == 1:
        return makers[kinds[0]](items)
    parts = {own: makers[own](items.only(kind == own)) for own in kinds}
    cells = {own: np.flatnonzero(np.repeat(kind == own, 2**items.sizes)) for own in kinds}

    def named(name: str, own: str) -> str:
        return name if own == "success" else f"{name}_{own}"

    def success(xp: Any, values: Variables) -> Any:
        each = [
            part.success(xp, {name: values[named(name, own)] for name in part.raw})
            for own, part in parts.items()
        ]
        return xp.concatenate(each, axis=-1)[..., np.argsort(np.concatenate([*cells.values()]))]

    def inverse(success: np.ndarray) -> Variables:
        return {
            named(name, own): values
            for own, part in parts.items()
            for name, values in part.inverse(success[..., cells[own]]).items()
        }

    raw = {named(n, own): one for own, part in parts.items() for n, one in part.raw.items()}
    return ItemPrior(raw, success, inverse)


def _uniform(items: Items) -> ItemPrior:
    start = items.rising(*np.outer([0.25, 0.8], np.ones(len(items.q))))
    raw = {"raw_success": Raw("Beta", {"alpha": 1.0, "beta": 1.0}, start)}
    return ItemPrior(
        raw,
        lambda xp, values: values["raw_success"][..., items.matrix.indices],
        lambda success: {"raw_success": _coefficients(items, success)},
    )


def _coefficients(items: Items, success: np.ndarray) -> np.ndarray:
    """Return them under a rule that gives each cell just one."""
    return success[..., np.unique(items.matrix.indices, return_index=True)[1]]


def _share(part: np.ndarray, room: np.ndarray) -> np.ndarray:
    return part / np.where(np.abs(room) < 1e-12, 1e-12, room)


def _ordered(items: Items) -> ItemPrior:
    """Return the prior under which no attribute lowers success.

    Each success takes a share of the room above the highest of those just below it. Along a chain,
    the shares' priors make that the order statistics of uniforms.
    """
    level, above = np.empty((2, items.n_coefficients), dtype=int)
    below = np.zeros((items.n_coefficients, items.sizes.max()), dtype=int)
    for block in items.blocks:
        is_general = block.rule in GENERAL
        size, occurs = (block.size, block.occurs) if is_general else (1, np.ones(2, dtype=bool))
        level[block.coefficients] = own = bits(size)[occurs].sum(axis=1)
        above[block.coefficients], place = size - own, occurs.cumsum() - 1
        for pattern in np.flatnonzero(occurs)[1:]:
            lower = pattern - 2 ** np.flatnonzero(bits(size)[pattern])
            lower = np.resize(place[lower[occurs[lower]]], len(lower))  # repeats fill up
            below[block.coefficients[:, place[pattern]], : len(lower)] = block.coefficients[
                :, lower
            ]
    levels = [np.flatnonzero(level == number) for number in range(level.max() + 1)]

    def success(xp: Any, values: Variables) -> Any:
        share = values["raw_success"]
        found = [share[..., levels[0]]]
        for count, (lower, own) in enumerate(pairwise(levels), start=1):
            parents = np.searchsorted(lower, below[own, :count].T)
            floor = reduce(xp.maximum, (found[-1][..., at] for at in parents))
            found.append(floor + (1 - floor) * share[..., own])
        place = np.argsort(np.concatenate(levels))
        return xp.concatenate(found, axis=-1)[..., place[items.matrix.indices]]

    def inverse(success: np.ndarray) -> Variables:
        own = _coefficients(items, success)
        floor = np.where(np.arange(below.shape[1]) < level[:, None], own[..., below], 0).max(
            axis=-1
        )
        return {"raw_success": _share(own - floor, 1 - floor)}

    raw = Raw("Beta", {"alpha": 1.0, "beta": above + 1.0}, 1 / (above + 2))
    return ItemPrior({"raw_success": raw}, success, inverse)


def _places(items: Items) -> tuple[np.ndarray, np.ndarray]:
    """Return items x their attributes: whether there is one, and its effect's place."""
    used = np.arange(items.sizes.max()) < items.sizes[:, None]
    return used, (used.cumsum().reshape(used.shape) - 1) * used


def _by_cell(items: Items, base: Any, effects: Any, coding: np.ndarray) -> Any:
    item, pattern = np.nonzero(items.has)
    return base[..., item] + (effects[..., item, :] * coding[pattern]).sum(axis=-1)


def _base_and_effects(items: Items, by_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each item's value with no attribute, and what each of its attributes adds."""
    table, used = items.padded(by_cell), _places(items)[0]
    gains = table[..., 2 ** np.arange(used.shape[1])] - table[..., :1]
    return table[..., 0], np.where(used, gains, 0)


def _additive(items: Items) -> ItemPrior:
    """Return the prior of effects that add up.

    Each effect takes a share of the room that earlier ones leave between 0 and 1, and the lowest
    success a share of the rest. Monotone coefficients are then uniform on what they may be.
    """
    used, at = _places(items)
    later = (items.sizes[:, None] + 1.0 - np.arange(used.shape[1]))[used]
    steps = Raw("Beta", {"alpha": 1.0, "beta": later}, 1 / (later + 1))
    if not items.monotone:  # a share runs from -1 to 1
        steps = Raw("Beta", {"alpha": later - 1, "beta": later - 1}, (1 + steps.start) / 2)
    lowest = Raw("Beta", {"alpha": 1.0, "beta": 1.0}, np.full(len(used), 0.5))

    def success(xp: Any, values: Variables) -> Any:
        share = values["raw_effect"] if items.monotone else 2 * values["raw_effect"] - 1
        room, effects = 1, []
        for place in range(used.shape[1]):
            effects.append(room * share[..., at[:, place]] * used[:, place])
            room = room - abs(effects[-1])
        stacked = xp.stack(effects, axis=-1)
        base = room * values["raw_lowest"] - xp.minimum(stacked, 0).sum(axis=-1)
        return _by_cell(items, base, stacked, bits(used.shape[1]))

    def inverse(success: np.ndarray) -> Variables:
        base, effects = _base_and_effects(items, success)
        left = 1 - np.cumsum(np.abs(effects), axis=-1)
        share = _share(effects, left + np.abs(effects))[..., used]
        return {
            "raw_effect": share if items.monotone else (share + 1) / 2,
            "raw_lowest": _share(base + np.minimum(effects, 0).sum(axis=-1), left[..., -1]),
        }

    return ItemPrior({"raw_effect": steps, "raw_lowest": lowest}, success, inverse)


def _logit_additive(items: Items) -> ItemPrior:
    used, at = _places(items)
    family = "HalfNormal" if items.monotone else "Normal"
    raw = {
        "raw_effect": Raw(family, {"sigma": LOGIT_SD}, np.repeat(2.5 / items.sizes, items.sizes)),
        "raw_middle": Raw("Normal", {"sigma": LOGIT_SD}, np.zeros(len(used))),
    }

    def success(xp: Any, values: Variables) -> Any:
        effects = values["raw_effect"][..., at] * used
        logit = _by_cell(items, values["raw_middle"], effects, bits(used.shape[1]) - 0.5)
        return 1 / (1 + xp.exp(-logit))

    def inverse(success: np.ndarray) -> Variables:
        base, effects = _base_and_effects(items, items.link(success))
        return {"raw_effect": effects[..., used], "raw_middle": base + effects.sum(axis=-1) / 2}

    return ItemPrior(raw, success, inverse)


def _log_additive(items: Items) -> ItemPrior:
    """Return the RRUM's prior: the highest success is uniform, and so is the share of it that is
    left on the worse side of each attribute."""
    used, at = _places(items)
    family = ("Exponential", {"lam": 1.0}) if items.monotone else ("Laplace", {"mu": 0.0, "b": 1.0})
    raw = {
        "raw_effect": Raw(*family, np.repeat(1.2 / items.sizes, items.sizes)),
        "raw_highest": Raw("Beta", {"alpha": 1.0, "beta": 1.0}, np.full(len(used), 0.8)),
    }

    def success(xp: Any, values: Variables) -> Any:
        effects = values["raw_effect"][..., at] * used
        base = xp.log(values["raw_highest"]) - xp.maximum(effects, 0).sum(axis=-1)
        return xp.exp(_by_cell(items, base, effects, bits(used.shape[1])))

    def inverse(success: np.ndarray) -> Variables:
        base, effects = _base_and_effects(items, np.log(success))
        highest = np.exp(base + np.maximum(effects, 0).sum(axis=-1))
        return {"raw_effect": effects[..., used], "raw_highest": highest}

    return ItemPrior(raw, success, inverse)
