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
# Draws keep this far inside their priors' support, whose ends are infinite on PyMC's free scale.
TINY = 1e-12
_SUPPORT = {"Beta": (TINY, 1 - TINY), "HalfNormal": (TINY, np.inf), "Exponential": (TINY, np.inf)}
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


class _Part(NamedTuple):
    """The prior of the items of one kind. Its functions' values are in the order of `raw`."""

    raw: dict[str, Raw]
    success: Callable[..., Any]  # (xp, *values) -> success by cell
    inverse: Callable[[np.ndarray], tuple[np.ndarray, ...]]  # with any leading dimensions


class ItemPrior:
    """The prior of all items. Where rules need different ones, each names its variables."""

    def __init__(self, items: Items) -> None:
        kind = np.where(np.isin(items.rules, ADDITIVE), items.rules, "")
        self.raw: dict[str, Raw] = {}
        self._parts = []
        for rule in dict.fromkeys(kind.tolist()):
            chosen, suffix = kind == rule, f"_{rule}" * bool(rule and (kind != rule).any())
            some = Items(items.q[chosen], items.rules[chosen], items.monotone, items.needs)
            part = _ADDITIVE[rule](some, _Effects(some)) if rule else _by_pattern(some)
            self.raw |= (named := {name + suffix: raw for name, raw in part.raw.items()})
            self._parts.append((part, named, np.flatnonzero(chosen.repeat(2**items.sizes))))

    def success(self, xp: Any, values: Variables) -> Any:
        """Return the success by cell, from values of the `raw` variables."""
        each = [part.success(xp, *map(values.get, names)) for part, names, _ in self._parts]
        order = np.argsort(np.concatenate([cells for *_, cells in self._parts]))
        return xp.concatenate(each, axis=-1)[..., order] if len(each) > 1 else each[0]

    def inverse(self, success: np.ndarray) -> Variables:
        each = (values for part, _, at in self._parts for values in part.inverse(success[..., at]))
        ends = (_SUPPORT.get(raw.family, (-np.inf, np.inf)) for raw in self.raw.values())
        return dict(zip(self.raw, map(np.clip, each, *zip(*ends, strict=True)), strict=True))


def _share(part: np.ndarray, room: np.ndarray) -> np.ndarray:
    return part / np.where(np.abs(room) < 1e-12, 1e-12, room)


def _by_pattern(items: Items) -> _Part:
    """Return the prior of rules whose coefficients are successes: uniform, unless monotone.

    Then each success takes a share of the room above the highest of those just below it. Along a
    chain, the shares' priors make that the order statistics of uniforms.
    """
    level, above = np.zeros((2, items.n_coefficients), dtype=int)
    below = np.zeros((items.n_coefficients, items.sizes.max()), dtype=int)
    for block in items.blocks if items.monotone else ():
        is_general = block.rule in GENERAL
        size, occurs = (block.size, block.occurs) if is_general else (1, np.ones(2, bool))
        at, mastered = block.coefficients, bits(size)[occurs].sum(axis=1)
        level[at], above[at], place = mastered, size - mastered, occurs.cumsum() - 1
        for pattern in np.flatnonzero(occurs)[1:]:
            lower = pattern - 2 ** np.flatnonzero(bits(size)[pattern])
            lower = np.resize(place[lower[occurs[lower]]], len(lower))  # repeats fill up
            below[at[:, place[pattern]], : len(lower)] = at[:, lower]
    levels = [np.flatnonzero(level == number) for number in range(level.max() + 1)]

    def success(xp: Any, share: Any) -> Any:
        found = [share[..., levels[0]]]
        for count, (lower, upper) in enumerate(pairwise(levels), start=1):
            parents = np.searchsorted(lower, below[upper, :count].T)
            floor = reduce(xp.maximum, (found[-1][..., at] for at in parents))
            found.append(floor + (1 - floor) * share[..., upper])
        place = np.argsort(np.concatenate(levels))
        return xp.concatenate(found, axis=-1)[..., place[items.matrix.indices]]

    def inverse(success: np.ndarray) -> tuple[np.ndarray]:
        value = success[..., np.unique(items.matrix.indices, return_index=True)[1]]
        floor = reduce(np.maximum, (value[..., at] * (k < level) for k, at in enumerate(below.T)))
        return (_share(value - floor, 1 - floor),)

    ends = np.outer([0.25, 0.8], np.ones(len(items.q)))
    start = 1 / (above + 2) if items.monotone else items.rising(*ends)
    raw = Raw("Beta", {"alpha": 1.0, "beta": above + 1.0}, start)
    return _Part({"raw_success": raw}, success, inverse)


class _Effects:
    """An additive rule on its link's scale: a base by item, and items x attributes effects."""

    def __init__(self, items: Items) -> None:
        self.items, self.used = items, np.arange(items.sizes.max()) < items.sizes[:, None]

    def padded(self, flat: Any) -> Any:
        return flat[..., (self.used.cumsum().reshape(self.used.shape) - 1) * self.used] * self.used

    def by_cell(self, base: Any, effects: Any) -> Any:
        (item, pattern), has = np.nonzero(self.items.has), bits(self.used.shape[1])
        return base[..., item] + (effects[..., item, :] * has[pattern]).sum(axis=-1)

    def of(self, success: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        table = self.items.padded(self.items.by_link("of", success))
        gains = table[..., 2 ** np.arange(self.used.shape[1])] - table[..., :1]
        return table[..., 0], np.where(self.used, gains, 0)


def _additive(items: Items, form: _Effects) -> _Part:
    """Return the prior of effects that add up.

    Each effect takes a share of the room that earlier ones leave between 0 and 1, and the lowest
    success a share of the rest. Monotone coefficients are then uniform on what they may be.
    """
    later = (items.sizes[:, None] + 1.0 - np.arange(items.sizes.max()))[form.used]
    steps = Raw("Beta", {"alpha": 1.0, "beta": later}, 1 / (later + 1))
    if not items.monotone:  # a share runs from -1 to 1
        steps = Raw("Beta", {"alpha": later - 1, "beta": later - 1}, (1 + steps.start) / 2)
    lowest = Raw("Beta", {"alpha": 1.0, "beta": 1.0}, np.full(len(items.q), 0.5))

    def success(xp: Any, flat: Any, lowest: Any) -> Any:
        share, room, each = form.padded(flat if items.monotone else 2 * flat - 1), 1, []
        for place in range(items.sizes.max()):
            each.append(room * share[..., place])
            room = room - abs(each[-1])
        effects = xp.stack(each, axis=-1)
        return form.by_cell(room * lowest - xp.minimum(effects, 0).sum(axis=-1), effects)

    def inverse(success: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base, effects = form.of(success)
        left = 1 - np.cumsum(np.abs(effects), axis=-1)
        share = _share(effects, left + np.abs(effects))[..., form.used]
        lowest = _share(base + np.minimum(effects, 0).sum(axis=-1), left[..., -1])
        return share if items.monotone else (share + 1) / 2, lowest

    return _Part({"raw_effect": steps, "raw_lowest": lowest}, success, inverse)


def _logit_additive(items: Items, form: _Effects) -> _Part:
    family = "HalfNormal" if items.monotone else "Normal"
    steps = Raw(family, {"sigma": LOGIT_SD}, np.repeat(2.5 / items.sizes, items.sizes))
    middle = Raw("Normal", {"sigma": LOGIT_SD}, np.zeros(len(items.q)))

    def success(xp: Any, flat: Any, middle: Any) -> Any:
        effects = form.padded(flat)
        return 1 / (1 + xp.exp(-form.by_cell(middle - effects.sum(axis=-1) / 2, effects)))

    def inverse(success: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base, effects = form.of(success)
        return effects[..., form.used], base + effects.sum(axis=-1) / 2

    return _Part({"raw_effect": steps, "raw_middle": middle}, success, inverse)


def _log_additive(items: Items, form: _Effects) -> _Part:
    """Return the RRUM's prior: the highest success is uniform, and so is the share of it that is
    left on the worse side of each attribute."""
    family = ("Exponential", {"lam": 1.0}) if items.monotone else ("Laplace", {"mu": 0.0, "b": 1.0})
    steps = Raw(*family, np.repeat(1.2 / items.sizes, items.sizes))
    highest = Raw("Beta", {"alpha": 1.0, "beta": 1.0}, np.full(len(items.q), 0.8))

    def success(xp: Any, flat: Any, highest: Any) -> Any:
        effects = form.padded(flat)
        return xp.exp(form.by_cell(xp.log(highest) - xp.maximum(effects, 0).sum(axis=-1), effects))

    def inverse(success: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        base, effects = form.of(success)
        return effects[..., form.used], np.exp(base + np.maximum(effects, 0).sum(axis=-1))

    return _Part({"raw_effect": steps, "raw_highest": highest}, success, inverse)


_ADDITIVE = {"acdm": _additive, "llm": _logit_additive, "rrum": _log_additive}
