"""Which items load on which factors, and whether the factors correlate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..parameters.blocks import Block, Variables
from ..runtime.errors import InputError, listing, whole_number
from .correlations import Correlations, cholesky, correlation_of

MAX_FACTORS = 20

# An earlier item is preferred as an anchor while it is this nearly as good as the best.
_GOOD_ANCHOR = 0.9


class Factors(NamedTuple):
    names: tuple[str, ...]
    free: np.ndarray  # items x factors: the slopes that are not fixed at zero
    correlated: bool
    anchors: tuple[int, ...]  # the items whose zeros fix an exploratory model's rotation
    declaration: dict[str, Any]

    @property
    def n_correlations(self) -> int:
        return len(self.names) * (len(self.names) - 1) // 2 if self.correlated else 0

    def blocks(self) -> list[Block]:
        """Return the population's own parameters: the correlations, if there are any."""
        return [Correlations.of(len(self.names))] if self.correlated else []

    def root(self, variables: Variables, xp: Any = np) -> Any:
        """Return the (..., factor, axis) matrix from independent standard normal axes."""
        if not self.correlated:
            return np.eye(len(self.names))
        return cholesky(xp, variables["factor_correlation"], len(self.names))

    def specific(self) -> np.ndarray:
        """Mark a bifactor model's specific factors, whose items are all on wider factors too."""
        sizes = self.free.sum(axis=0)
        is_covered = self.free @ (sizes[:, None] > sizes)
        return (is_covered | ~self.free).all(axis=0) & (not (self.correlated or self.anchors))

    def inner(self) -> np.ndarray:
        """Return independent factors that share no item, such as a bifactor model's
        specific ones."""
        chosen: list[int] = []
        if not self.correlated:
            for factor in np.argsort(self.free.sum(axis=0), kind="stable")[:-1]:
                if not self.free[self.free[:, factor]][:, chosen].any():
                    chosen.append(factor)
        return np.array(sorted(chosen) if len(chosen) > 1 else [], dtype=np.int64)


def declare(
    factors: Any,
    correlated: Any,
    anchors: Any,
    items: tuple[str, ...],
    guess: Callable[[int], np.ndarray],
) -> Factors:
    """Check a model's arguments. `guess` gives unrotated loadings, to choose anchors by."""
    if correlated not in (None, True, False):
        raise InputError(f"`correlated` must be True or False; got {correlated!r}.")
    if isinstance(factors, pd.DataFrame):
        factors = _from_table(factors)
    if isinstance(factors, Mapping):
        if anchors is not None:
            raise InputError("`anchors` is for exploratory models, whose `factors` is a number.")
        return _confirmatory(factors, correlated, items)
    if not isinstance(factors, Integral):
        raise InputError(
            "`factors` must be a number, or a mapping from each factor's name to its items; "
            f"got {factors!r}."
        )
    size = whole_number("factors", factors, 1, min(MAX_FACTORS, len(items)))
    if correlated and size > 1:
        raise InputError(
            "An exploratory model is fitted with independent factors; an oblique rotation then "
            "gives their correlations. Leave out `correlated`."
        )
    if anchors is not None:
        chosen = positions(anchors, items, "`anchors`")
        if len(chosen) != size - 1:
            raise InputError(f"{size} factors take {size - 1} `anchors`; got {len(chosen)}.")
    else:
        chosen = _choose_anchors(guess(size)) if size > 1 else []
    free = np.ones((len(items), size), dtype=bool)
    for factor, item in enumerate(chosen):
        free[item, factor + 1 :] = False
    declaration: dict[str, Any] = {"factors": size}
    if chosen:
        declaration["anchors"] = [items[item] for item in chosen]
    names = tuple(f"F{number + 1}" for number in range(size))
    return Factors(names, free, False, tuple(chosen), declaration)


def _from_table(table: pd.DataFrame) -> dict[Any, list[Any]]:
    if not (table.isin([0, 1]).all(axis=None) and table.columns.is_unique):
        raise InputError(
            "A loading pattern must have a row for each item, a column of its own for each "
            "factor, and only 0 and 1 in its cells."
        )
    return {name: list(table.index[table[name] == 1]) for name in table}


def _confirmatory(members: Mapping[Any, Any], correlated: Any, items: tuple[str, ...]) -> Factors:
    names = tuple(map(str, members))
    if not 1 <= len(names) <= MAX_FACTORS or len(set(names)) < len(names) or "" in names:
        raise InputError(f"`factors` must name 1 to {MAX_FACTORS} different factors.")
    free = np.zeros((len(items), len(names)), dtype=bool)
    for column, name, listed in zip(free.T, names, members.values(), strict=True):
        column[positions(listed, items, f"The factor {name!r}")] = True
        if not column.any():
            raise InputError(f"The factor {name!r} has no items.")
    if idle := [item for item, row in zip(items, free, strict=True) if not row.any()]:
        raise InputError(
            f"No factor lists {listing(idle)}. Add them to one, or leave them out of the data with "
            "the `items` option."
        )
    has_general = bool(free.all(axis=0).any())
    correlated = len(names) > 1 and bool(not has_general if correlated is None else correlated)
    listed = {n: [items[j] for j in np.flatnonzero(c)] for n, c in zip(names, free.T, strict=True)}
    factors = Factors(names, free, correlated, (), {"factors": listed, "correlated": correlated})
    if loose := undetermined(factors):
        remedy = "Give each factor items that the others lack"
        raise InputError(
            f"The loading pattern is not identified: {listing(loose)} can be rotated without "
            f"changing the fit. {remedy}{', or set correlated=False' if correlated else ''}."
        )
    return factors


def positions(listed: Any, items: tuple[str, ...], owner: str) -> list[int]:
    if isinstance(listed, str | Mapping) or not isinstance(listed, Iterable):
        raise InputError(f"{owner} must have a list of item names; got {listed!r}.")
    names, position = [str(name) for name in listed], {item: j for j, item in enumerate(items)}
    if unknown := [name for name in names if name not in position]:
        raise InputError(f"{owner} lists {listing(unknown)}, but the items are {listing(items)}.")
    if repeated := sorted(name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"{owner} lists {listing(repeated)} more than once.")
    return [position[name] for name in names]


def _choose_anchors(rest: np.ndarray) -> list[int]:
    """Items with long and unlike loadings, which fix the rotation firmly."""
    chosen: list[int] = []
    for _ in range(rest.shape[1] - 1):
        length = np.linalg.norm(rest, axis=1) + 1e-9
        length[chosen] = 0
        chosen.append(int(np.argmax(length >= _GOOD_ANCHOR * length.max())))
        direction = rest[chosen[-1]] / length[chosen[-1]]
        rest = rest - np.outer(rest @ direction, direction)
    return chosen


def can_explore(n_items: int, size: int) -> bool:
    """Whether the items' covariances identify so many exploratory factors (Ledermann's bound)."""
    return (n_items - size) ** 2 >= n_items + size


def undetermined(factors: Factors, seen: np.ndarray | None = None) -> list[str]:
    """Return the factors whose parameters the covariances in the items x items mask `seen` leave
    free. By default all are seen.

    This is the rank of the map from parameters to covariances at a random point, measured by
    random combinations of the covariances.
    """
    if (size := len(factors.names)) == 1:
        return []
    if seen is None:  # past this many, further items of a pattern change nothing
        patterns = pd.DataFrame(factors.free).groupby(list(range(size)))
        factors = factors._replace(free=patterns.head(2 * size + 2).to_numpy())
        seen = np.ones((len(factors.free),) * 2, dtype=bool)
    rng, n_items = np.random.default_rng(0), len(seen)
    if factors.anchors and (seen | np.eye(n_items, dtype=bool)).all():
        return [] if can_explore(n_items, size) else list(factors.names)
    loading = factors.free * rng.uniform(0.5, 1.5, factors.free.shape)
    loading *= rng.choice([-1, 1], loading.shape)
    correlation = correlation_of(np, rng.uniform(-0.5, 0.5, factors.n_correlations), size)
    below = np.tril_indices(size if factors.correlated else 0, -1)
    rows, mask = [], seen.astype(float)
    for u, v in rng.normal(size=(factors.free.sum() + factors.n_correlations + 10, 2, n_items, 1)):
        half = u * (mask @ (v * loading)) + v * (mask @ (u * loading))
        rows.append(np.append((half @ correlation)[factors.free], (loading.T @ half)[below]))
    _, strength, directions = np.linalg.svd(np.array(rows), full_matrices=False)
    loose = np.abs(directions[strength <= 1e-9 * strength[0]]).sum(axis=0) > 1e-6
    owner = np.nonzero(factors.free)[1]
    # A factor with loose slopes also loosens its correlations, through no fault of the others.
    involved = owner[loose[: len(owner)]]
    if not len(involved):
        involved = np.concatenate([side[loose[len(owner) :]] for side in below])
    return [factors.names[factor] for factor in np.unique(involved)]
