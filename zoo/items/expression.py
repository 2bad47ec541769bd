"""A user's own type of item, written as a PyTensor expression."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..data.responses import Label
from ..parameters.blocks import Variables
from ..runtime.errors import InputError, listing
from .family import Claim, Family, Guess

DEFINED: dict[str, ItemType] = {}  # in this process, by `key`, for results to find them again

_MOST_PARAMETERS = 8
_LEAST = -700.0  # a log probability; below it, a user's expression may have underflowed
_STEP = 1e-4  # of central differences, large enough to take them twice
_RESERVED = (
    *("ability", "response", "guessing", "ceiling", "scoring", "loading", "factor_correlation"),
    *("item", "factor", "threshold", "category", "person", "chain", "draw", "covariance"),
    *("node", "log_weight", "types", "persons", "seed", "return_ability"),
)


class ItemType:
    """A type of item of your own, for `ItemModel` with one factor.

    Parameters
    ----------
    name : str
    log_probabilities : callable
        It takes ``ability``, a PyTensor vector of points, and each parameter by name. It returns a
        list with an expression for each category, lowest first: its log probability, by item and
        point.
    parameters : mapping
        Each parameter's starting value. One with a number reaches the function as an items x 1
        matrix. One with a list has a value for each threshold between categories, and reaches it
        as items x thresholds. Any real value must be allowed, so take the exponential of one that
        must be positive.

    Examples
    --------
    >>> import itemzoo as iz
    >>> import pytensor.tensor as pt
    >>> def cloglog(ability, slope, intercept):
    ...     failing = -pt.exp(intercept + slope * ability)
    ...     return [failing, pt.log1mexp(failing)]
    >>> own = iz.ItemType("cloglog", cloglog, {"slope": 1, "intercept": 0})
    >>> iz.ItemModel(iz.datasets.lsat7(), own)
    <ItemModel model of 1,000 persons and 5 items: 5 cloglog>
    """

    def __init__(
        self,
        name: str,
        log_probabilities: Callable[..., Sequence[Any]],
        parameters: Mapping[str, float | Sequence[float]],
    ) -> None:
        self.name, self._function = str(name), log_probabilities
        self._starts = _checked_starts(parameters)
        rng = np.random.default_rng(0)
        trial = {n: v + rng.uniform(0.05, 0.3, (2, len(v))) for n, v in self._starts.items()}
        node = np.linspace(-2.1, 1.9, 5)
        table = self._evaluated(node, self._joined(trial))
        self._n_categories = table.shape[1]
        self._check(table, trial, node)
        # A result names its type by this, so that another formula is never taken for it.
        digest = hashlib.sha256(repr([*trial, (table.round(5) + 0.0).tolist()]).encode())
        self._key = f"{self.name}@{digest.hexdigest()[:8]}"
        DEFINED[self._key] = self
        subsets = (c for size in range(len(trial) + 1) for c in combinations(trial, size))
        turned = ((c, trial | {n: -trial[n] for n in c}) for c in subsets)
        mirrored = ((c, self._evaluated(-node, self._joined(values))) for c, values in turned)
        self._signed = next((c for c, other in mirrored if np.allclose(other, table)), None)

    def _check(self, table: np.ndarray, trial: Variables, node: np.ndarray) -> None:
        total = np.exp(table).sum(axis=1)
        if table.shape[1] < 2 or not np.allclose(total, 1, rtol=0, atol=1e-6):
            raise InputError(
                f"The probabilities of {self.name!r} sum to {total.flat[0]:.4g} and not to 1 near "
                "its starting values. Return the log probability of every category."
            )
        for name, start in self._starts.items():
            if len(start) > 1 and (len(start) != table.shape[1] - 1 or name == "slope"):
                raise InputError(
                    f"{name!r} must start at one number, or unless it is the slope at one for each "
                    f"of the {table.shape[1] - 1} thresholds."
                )
        alone = self._evaluated(node[None, :1], self._joined(trial)[1:])
        if not np.allclose(alone, table[1:, :, :1]):
            raise InputError(f"In {self.name!r}, an item or a point depends on the others.")

    def _joined(self, values: Variables) -> np.ndarray:
        """Return a zero for the constant in each item's term, and its parameters side by side."""
        parts = [values[name][..., : len(start)] for name, start in self._starts.items()]
        return np.concatenate([np.zeros_like(parts[0][..., :1]), *parts], axis=-1)

    def _expression(self, term: Any, values: Variables) -> Any:
        """Return the symbolic items x categories x points log probabilities.

        `term` is a vector of points, or has a row of them for each item.
        """
        import pytensor.tensor as pt
        from pytensor.graph import vectorize_graph

        given = {
            name: pt.specify_shape(values[name][:, : len(start)], (None, len(start)))
            for name, start in self._starts.items()
        }
        shape = next(iter(given.values())).shape[0], term.shape[-1]
        if term.ndim == 1:
            try:
                if not isinstance(found := self._function(term, **given), list | tuple):
                    raise TypeError("it must return a list, with an expression for each category")
                return pt.stack([pt.broadcast_to(part, shape) for part in found], axis=1)
            except (TypeError, ValueError, NotImplementedError) as error:
                message = f"The function of {self.name!r} cannot be used: {error}"
                raise InputError(message) from error
        # The function takes one vector for all items, so it is traced for one item and repeated.
        point, row = (
            pt.dvector(),
            {n: pt.tensor(shape=(1, len(v))) for n, v in self._starts.items()},
        )
        batch = {point: term} | {row[name]: given[name][:, None] for name in row}
        found = [pt.atleast_2d(part + 0 * point)[0] for part in self._function(point, **row)]
        return pt.stack([pt.broadcast_to(p, shape) for p in vectorize_graph(found, batch)], 1)

    def _evaluated(self, term: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the value of `_expression`, from `_joined` values without their constant."""
        from ..runtime.compiled import in_numpy

        ends = np.cumsum([1, *map(len, self._starts.values())])
        return in_numpy(self._of_arrays, term, *np.split(values, ends, axis=1)[1:-1])

    def _of_arrays(self, term: Any, *values: Any) -> Any:
        return self._expression(term, dict(zip(self._starts, values, strict=True)))

    def _table(self, term: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return finite items x categories x points log probabilities, from `_joined` values."""
        return self._evaluated(term + values[:, :1], values).clip(_LEAST)

    def _derivatives(self, term: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
        """Return those of `_table` by the first `count` values, in a new second dimension."""
        steps = np.multiply.outer([_STEP, -_STEP], np.eye(count, values.shape[1]))
        moved = (values[:, None, None] + steps).reshape(-1, values.shape[1])
        found = self._table(term.repeat(2 * count, axis=0), moved)
        found = found.reshape(len(values), 2, count, *found.shape[1:])
        return (found[:, 0] - found[:, 1]) / (2 * _STEP)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        DEFINED.setdefault(self._key, self)  # in a study's worker

    def __repr__(self) -> str:
        return f"<ItemType {self._key}>"


def _checked_starts(parameters: Any) -> dict[str, np.ndarray]:
    try:
        starts = {name: np.array(start, float, ndmin=1) for name, start in parameters.items()}
        valid = all(n.isidentifier() and v.ndim == 1 and v.size for n, v in starts.items())
    except (AttributeError, TypeError, ValueError):
        valid = False
    if not (valid and 1 <= len(starts) <= _MOST_PARAMETERS):
        raise InputError(
            f"`parameters` must map 1 to {_MOST_PARAMETERS} names to their starting values, as in "
            f"{{'slope': 1, 'intercept': 0}}; got {parameters!r}."
        )
    if taken := [name for name in starts if name in _RESERVED or name.endswith("_se")]:
        raise InputError(f"Results use the name {listing(taken)} already; choose another.")
    return starts


class CustomItems(Family):
    """The items of a user's type. Softmax items stand in for them; see `CustomCurves`."""

    def __init__(self, kind: ItemType, chosen: np.ndarray, labels: list[tuple[Label, ...]]) -> None:
        self.kind, self.name, self.is_binary = kind, kind.name, kind._n_categories == 2
        self.formula, self.signed = kind._key, kind._signed
        if wrong := [scale for scale in labels if len(scale) != kind._n_categories]:
            raise InputError(
                f"The type {kind.name!r} has {kind._n_categories} categories, but an item has "
                f"{listing(wrong[0])}. List any that nobody chose in the `categories` option."
            )
        possible = np.arange(chosen.shape[1]) < kind._n_categories
        super().__init__(np.tile(possible, (len(chosen), 1)), labels)

    @property
    def key(self) -> str:
        return self.kind._key

    def has(self, name: str) -> bool:
        return False  # a row of the summary is kept only if it has a value

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        if loads.shape[1] > 1:
            raise InputError(f"A type of your own, such as {self.name!r}, takes only one factor.")
        starts = self.kind._starts.items()
        return {name: Claim(np.ones((len(loads), len(start)), bool)) for name, start in starts}

    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        cut = np.where(np.pad(self.possible, ((0, 0), (0, 1))), 0.0, -np.inf)
        return {"cut": cut, "score": self.possible.cumsum(axis=1) - 1.0}

    def start(self, guess: Guess) -> Variables:
        """Return the starts; one that turns with ability is in proportion to the item's loading."""
        side = guess.loading / np.abs(guess.loading).mean()
        signed = self.signed or {"slope"}
        starts = self.kind._starts.items()
        return {
            name: (start + 0.5 * (start == 0)) * side if name in signed else start + 0 * side
            for name, start in starts
        }

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        return {}
