"""The search for one item's row of Q, by BIC.

Take the item out, and each person keeps a distribution over profiles from the other items. With
all else held, the marginal likelihood of any row is then a regression of the item's responses on
the probabilities of the row's patterns. So an item never vouches for the row that it already has,
as it would in a regression on attributes that were drawn with its help.

A row is a number whose lowest bit is the first attribute.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import uint64

from ...zoo.models.diagnosis.rules import bits, design, from_bits, steps, to_bits
from ...zoo.runtime.compiled import cached_kernel, leaf

ROW_RULES = ("dina", "dino", "acdm", "gdina")
MOST_ADDED = 5  # a row does not grow past this many attributes
FLOOR = 1e-3  # of success and of failure

_LEAST_VARIANCE = 0.01
_RIDGE = 1.0  # towards a half; a quarter of a person
_NEAR = 12.0  # in BIC: a candidate this close to the best gets its exact likelihood
_FINALISTS = 4
_CHUNK = 512
_SLIGHT = 0.1  # an entry is slight if it never raises the item's success by this much


class Item(NamedTuple):
    row: int
    rule: str
    success: np.ndarray  # by pattern

    @property
    def design(self) -> np.ndarray:
        """Patterns x parameters."""
        return design(self.rule, self.row.bit_count())

    @property
    def rises(self) -> np.ndarray:
        """The most that each attribute of the row raises the success."""
        before, after, gained = steps(size := self.row.bit_count())
        np.maximum.at(most := np.zeros(size), gained, self.success[after] - self.success[before])
        return most


class Particles(NamedTuple):
    """Each person's distribution over profiles, as persons x particles."""

    profile: np.ndarray  # int64
    weight: np.ndarray


class Prices(NamedTuple):
    """What the criterion adds to the deviance."""

    parameter: float
    entry: np.ndarray  # for a 1 under each attribute
    rules: tuple[str, ...]
    slight: float = 0.0  # more for a slight 1

    def of(self, item: Item) -> float:
        entries = self.entry[attributes(item.row)] + self.slight * (item.rises < _SLIGHT)
        return self.parameter * item.design.shape[1] + entries.sum()


class Choice(NamedTuple):
    item: Item
    gain: float  # the fall in the criterion
    inclusion: np.ndarray  # each attribute's probability of being in the row
    rivals: list[Item]  # other rows and rules that might win after a refit


def attributes(row: int) -> np.ndarray:
    return np.array([k for k in range(row.bit_length()) if row >> k & 1], dtype=np.int64)


def choose(y: np.ndarray, particles: Particles, item: Item, prices: Prices) -> Choice:
    """The best row that a path of improvements reaches, for responses `y` with -1 for missing."""
    regression = _Regression(y, particles, item)
    exact = {item[:2]: regression.refined(*item[:2])}
    rough: dict[int, float] = {}

    @cache
    def value(key: tuple[int, str]) -> float:
        return exact[key][1] + prices.of(exact[key][0])

    best, visited = item[:2], set()
    while best[0] not in visited:
        visited.add(best[0])
        rows, rules, values = regression.screen(best[0], prices)
        ranked = [k for k in np.argsort(values, kind="stable") if rows[k]]
        keys = [(int(rows[k]), rules[k]) for k in ranked[:_FINALISTS]]
        for key, k in zip(keys, ranked, strict=False):
            if key not in exact and values[k] < values[ranked[0]] + _NEAR:
                exact[key] = regression.refined(*key)
        first, deviance = exact[keys[0]]  # the screen cannot tell which entries are slight
        level = deviance + prices._replace(slight=0).of(first) - values[ranked[0]]
        rough = {int(rows[k]): values[k] + level for k in np.argsort(-values)}
        best = min((key for key in exact if key[0]), key=value)
    rough |= {key[0]: value(key) for key in sorted(exact, key=value, reverse=True)}
    odds = np.exp(-np.maximum(np.array(list(rough.values())) - min(rough.values()), 0) / 2)
    inclusion = odds @ to_bits(list(rough), len(prices.entry)) / odds.sum()
    kept = min((key for key in exact if key[0] == item.row), key=value)
    rivals = [exact[k][0] for k in exact if k != item[:2] and value(k) < value(best) + _NEAR]
    return Choice(exact[best][0], value(kept) - value(best), inclusion, rivals)


def from_counts(x: np.ndarray, success: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Take an M-step under the design `x`, from the expected wrong and right responses by pattern.

    The arguments may be stacked over items, with the designs padded by zeros.
    """
    seen = counts[..., : success.shape[-1]] / _variance(success)[..., None, :]
    weight, total = seen.sum(axis=-2) + _RIDGE, seen[..., 1, :] + _RIDGE / 2
    xx = x.mT @ (weight[..., None] * x) + 1e-12 * np.eye(x.shape[-1])
    return (x @ np.linalg.solve(xx, x.mT @ total[..., None]))[..., 0].clip(FLOOR, 1 - FLOOR)


def _variance(success: np.ndarray) -> np.ndarray:
    return np.maximum(success * (1 - success), _LEAST_VARIANCE)


class _Regression:
    def __init__(self, y: np.ndarray, particles: Particles, item: Item) -> None:
        if (y < 0).any():
            particles, y = Particles(*(part[y >= 0] for part in particles)), y[y >= 0]
        self.y, self.profile = y.astype(float), particles.profile
        self.weight, fitted = _without(*particles, self.y, attributes(item.row), item.success)
        self.scale = _variance(fitted) ** -0.5

    def screen(self, row: int, prices: Prices) -> tuple[np.ndarray, list[str], np.ndarray]:
        """Return rows near `row`, with their rules and criteria, by weighted least squares.

        They are the parts of the row, first alone and then with each other attribute added.
        """
        needed, rows, rules, values = attributes(row), [], [], []
        others = np.setdiff1d(np.arange(len(prices.entry)), needed)
        can_grow = len(others) > 0 and len(needed) < MOST_ADDED
        for added in (needed[None, :0], others[:, None])[: 1 + can_grow]:
            members = np.column_stack([np.tile(needed, (len(added), 1)), added])
            gram = np.zeros((len(added), *[2 ** members.shape[1] + 1] * 2))
            for first in range(0, len(self.y), _CHUNK):
                span = slice(first, first + _CHUNK)
                x = _columns(self.profile[span], self.weight[span], needed, added.ravel())
                x[..., -1] = self.y[span]
                x *= self.scale[span, None]
                gram += x.mT @ x
            for kept, named, x in _designs(members.shape[1], bool(added.size), prices.rules):
                xy = x.mT @ (gram[:, None, :-1, -1:] + _RIDGE / 2)
                xx = x.mT @ (gram[:, None, :-1, :-1] + _RIDGE * np.eye(x.shape[1])) @ x
                explained = (xy * np.linalg.solve(xx, xy)).sum(axis=(2, 3))
                price = prices.parameter * x.shape[2] + prices.entry[members] @ kept.T
                values.append((price + _RIDGE * x.shape[1] / 4 - explained).ravel())
                rows.append((2**members @ kept.T).ravel())
                rules += named * len(added)
        return np.concatenate(rows), rules, np.concatenate(values)

    def refined(self, row: int, rule: str) -> tuple[Item, float]:
        """The item that fits best, and its deviance, by Fisher scoring."""
        needed, matrix = attributes(row), design(rule, row.bit_count())
        columns = _columns(self.profile, self.weight, needed, needed[:0])[0, :, :-1]
        x, ridge = columns @ matrix, _RIDGE * matrix.T @ matrix
        precision, best, least = self.scale**2, np.full(len(matrix), 0.5), np.inf
        for _ in range(8):
            xy = x.T @ (precision * self.y) + _RIDGE / 2 * matrix.sum(axis=0)
            success = matrix @ np.linalg.solve(x.T * precision @ x + ridge, xy)
            fitted = columns @ (success := success.clip(FLOOR, 1 - FLOOR))
            deviance = -2 * np.log(np.abs(1 - self.y - fitted)).sum()
            settled = deviance > least - 0.01
            if deviance < least:
                best, least = success, deviance
            if settled:
                break
            precision = 1 / _variance(fitted)
        return Item(row, rule, best), float(least)


@cache
def _designs(
    size: int, with_last: bool, rules: tuple[str, ...]
) -> list[tuple[np.ndarray, list[str], np.ndarray]]:
    """For subsets of `size` attributes under each rule: the subsets, the rules, and the designs
    over all the patterns. They are grouped by their number of parameters."""
    groups: dict[int, list[tuple[np.ndarray, str, np.ndarray]]] = {}
    for kept in bits(size):
        count = int(kept.sum())
        if (with_last and not kept[-1]) or (size > 3 and count < size - 1):
            continue
        for rule in rules if count > 1 else rules[-1:]:
            x = design(rule, count)[from_bits(bits(size)[:, kept == 1])]
            groups.setdefault(x.shape[1], []).append((kept, rule, x))
    return [
        (np.array(kept), list(named), np.array(x))
        for kept, named, x in (zip(*group, strict=True) for group in groups.values())
    ]


@leaf
def _pattern_of(profile: int, needed: np.ndarray) -> int:
    pattern = 0
    for place in range(len(needed)):
        pattern |= (profile >> needed[place] & 1) << place
    return uint64(pattern)


@cached_kernel
def _without(
    profile: np.ndarray, weight: np.ndarray, y: np.ndarray, needed: np.ndarray, success: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights with an item's response divided out, and the success that they then predict."""
    left, fitted = np.empty(weight.shape), np.empty(len(y))
    against = 1 / np.stack((1 - success, success))
    for i in range(len(y)):
        total = mean = 0.0
        for s in range(weight.shape[1]):
            pattern = _pattern_of(profile[i, s], needed)
            left[i, s] = weight[i, s] * against[int(y[i]), pattern]
            total, mean = total + left[i, s], mean + left[i, s] * success[pattern]
        for s in range(weight.shape[1]):
            left[i, s] *= 1 / total
        fitted[i] = mean / total
    return left, fitted


@cached_kernel
def _columns(
    profile: np.ndarray, weight: np.ndarray, needed: np.ndarray, added: np.ndarray
) -> np.ndarray:
    """Each person's probabilities of the patterns of `needed`, with each of `added` as a last
    attribute if there are any: added x persons x patterns, and a spare column."""
    size = 2 ** len(needed)
    x = np.empty((max(len(added), 1), len(profile), size * (1 + (len(added) > 0)) + 1))
    total, having = np.empty(size), np.empty((size, len(added)))
    for i in range(len(profile)):
        total[:], having[:] = 0, 0
        for s in range(profile.shape[1]):
            whole, share = profile[i, s], weight[i, s]
            pattern = _pattern_of(whole, needed)
            total[pattern] += share
            for k in range(uint64(len(added))):
                having[pattern, k] += share if whole >> added[k] & 1 else 0.0
        for k in range(uint64(len(x))):
            for p in range(uint64(size)):
                if len(added):
                    x[k, i, p], x[k, i, p + uint64(size)] = total[p] - having[p, k], having[p, k]
                else:
                    x[k, i, p] = total[p]
    return x
