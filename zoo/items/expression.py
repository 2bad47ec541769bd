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
        table = self._table(node, trial)
        self._n_categories = table.shape[1]
        self._check(table, trial, node)
        # A result names its type by this, so that another formula is never taken for it.
        digest = hashlib.sha256(repr([*trial, (table.round(5) + 0.0).tolist()]).encode())
        self._key = f"{self.name}@{digest.hexdigest()[:8]}"
        DEFINED[self._key] = self
        subsets = (c for size in range(len(trial) + 1) for c in combinations(trial, size))
        turned = ((c, trial | {n: -trial[n] for n in c}) for c in subsets)
        same = (c for c, values in turned if np.allclose(self._table(-node, values), table))
        self._signed = next(same, None)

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
        alone = self._table(node[:1], {name: values[1:] for name, values in trial.items()})
        if not np.allclose(alone, table[1:, :, :1]):
            raise InputError(f"In {self.name!r}, an item or a point depends on the others.")

    def _expression(self, node: Any, values: Variables) -> Any:
        """Return the symbolic items x categories x nodes log probabilities."""
        import pytensor.tensor as pt

        given = {
            name: pt.specify_shape(values[name][:, : len(start)], (None, len(start)))
            for name, start in self._starts.items()
        }
        try:
            found = self._function(node, **given)
            if not isinstance(found, list | tuple):
                raise TypeError("it must return a list, with an expression for each category")
            shape = next(iter(given.values())).shape[0], node.shape[0]
            return pt.stack([pt.broadcast_to(part, shape) for part in found], axis=1)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"The function of {self.name!r} cannot be used: {error}") from error

    def _table(self, node: np.ndarray, values: Variables) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._compiled(False)(node, *(values[name] for name in self._starts))[0]

    def _gradient(self, node: np.ndarray, values: Variables, counts: np.ndarray) -> np.ndarray:
        """Return the gradient of ``sum(counts * table)``, as items x all parameters' columns."""
        with np.errstate(all="ignore"):
            return np.hstack(self._compiled(True)(node, *values.values(), counts))

    def _compiled(self, gradient: bool) -> Callable[..., Any]:
        from .custom_tables import compiled_table

        return compiled_table(self, gradient)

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
    """The items of a custom type. 2PL items stand in for them in `Curves`; see `CustomCurves`."""

    def __init__(self, own: ItemType, chosen: np.ndarray, labels: list[tuple[Label, ...]]) -> None:
        self.own, self.name, self.is_binary = own, own.name, own._n_categories == 2
        self.formula = own._key
        if wrong := [scale for scale in labels if len(scale) != own._n_categories]:
            raise InputError(
                f"The type {own.name!r} has {own._n_categories} categories, but an item has "
                f"{listing(wrong[0])}. List any that nobody chose in the `categories` option."
            )
        possible = np.arange(chosen.shape[1]) < own._n_categories
        super().__init__(np.tile(possible, (len(chosen), 1)), labels)

    @property
    def key(self) -> str:
        return self.own._key

    def has(self, name: str) -> bool:
        return False  # a row of the summary is kept only if it has a value

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        if loads.shape[1] > 1:
            raise InputError(f"A type of your own, such as {self.name!r}, takes only one factor.")
        starts = self.own._starts.items()
        return {name: Claim(np.ones((len(loads), len(start)), bool)) for name, start in starts}

    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        cut = np.where(np.arange(self.possible.shape[1] + 1), -np.inf, np.inf)
        return {"cut": np.tile(np.r_[cut[0], 0, cut[2:]], (len(self.possible), 1))}

    def start(self, guess: Guess) -> Variables:
        """Return the starts; one that turns with ability is in proportion to the item's loading."""
        side = guess.loading / np.abs(guess.loading).mean()
        signed = self.signed or {"slope"}
        starts = self.own._starts.items()
        return {
            name: (start + 0.5 * (start == 0)) * side if name in signed else start + 0 * side
            for name, start in starts
        }

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        return {}

    @property
    def signed(self) -> tuple[str, ...] | None:
        return self.own._signed
