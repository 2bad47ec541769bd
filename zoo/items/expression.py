"""A user's own type of item, written as a PyTensor expression."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ..data.responses import Label
from ..parameters.blocks import LOG_GAP, Variables
from ..runtime.errors import InputError, listing
from .family import Claim, Family, Guess

DEFINED: dict[str, ItemType] = {}  # in this process, by `key`, for results to find them again

_MOST_PARAMETERS = 8
_POINTS = np.linspace(-2.1, 1.9, 5)  # where a function is tried
_LEAST = -700.0  # a log probability; below it, a user's expression may have underflowed
_STEP = 1e-4  # of central differences, large enough to take them twice
_RESERVED = (
    *("ability", "response", "guessing", "ceiling", "scoring", "loading", "factor_correlation"),
    *("item", "factor", "threshold", "category", "person", "chain", "draw", "covariance"),
    *("node", "log_weight", "types", "persons", "seed", "return_ability"),
)


class ItemType:
    """A type of item of your own, for `ItemModel` and `DIF`.

    Parameters
    ----------
    name : str
    log_probabilities : callable
        It takes a PyTensor tensor of points, and each parameter by name as an items x 1 matrix. It
        returns a list with an expression for each category, lowest first: its log probability, by
        item and point.
    parameters : mapping
        Each parameter's starting value. One with a list has a value for each threshold between
        categories. Any real value must be allowed, so take the exponential of one that must be
        positive; but thresholds that must fall along their list are kept in order.
    linear_predictor : bool
        If True, the points are values of the item's linear predictor, ``slope . ability``, and the
        model supplies ``slope``. Thresholds reach the function as a list, which is as long as the
        item needs. If False, the points are a vector of abilities on the only factor, and
        thresholds are an items x thresholds matrix of fixed width.

    Examples
    --------
    >>> import itemzoo as iz
    >>> import pytensor.tensor as pt
    >>> def cloglog(predictor, intercept):
    ...     failing = -pt.exp(intercept + predictor)
    ...     return [failing, pt.log1mexp(failing)]
    >>> custom = iz.ItemType("cloglog", cloglog, {"intercept": 0}, linear_predictor=True)
    >>> iz.ItemModel(iz.datasets.lsat7(), custom)
    <ItemModel model of 1,000 persons and 5 items: 5 cloglog>
    """

    def __init__(
        self,
        name: str,
        log_probabilities: Callable[..., Sequence[Any]],
        parameters: Mapping[str, float | Sequence[float]],
        *,
        linear_predictor: bool = False,
    ) -> None:
        self.name, self._function = str(name), log_probabilities
        self._on_predictor = bool(linear_predictor)
        self._starts = _checked_starts(parameters, [*_RESERVED, *["slope"] * self._on_predictor])
        lists = (name for name in self._starts if linear_predictor and np.ndim(parameters[name]))
        self._lists = {name: self._starts[name] for name in lists}  # as given, for any length
        trial, table = self._examine()
        self._by_size = {self._n_categories: self}
        # A result names its type by this, so that another formula is never taken for it.
        names = [*trial, *["predictor"] * self._on_predictor]
        digest = hashlib.sha256(repr([*names, (table.round(5) + 0.0).tolist()]).encode())
        self._key = f"{self.name}@{digest.hexdigest()[:8]}"
        DEFINED[self._key] = self
        subsets = (c for size in range(len(trial) + 1) for c in combinations(trial, size))
        turned = ((c, trial | {n: -trial[n] for n in c}) for c in subsets)
        same = (c for c, values in turned if np.allclose(self._at(-_POINTS, values), table))
        self._signed = ("slope",) if self._on_predictor else next(same, None)

    def _with_categories(self, count: int) -> ItemType:
        """Return the type with its lists of thresholds stretched to this many categories."""
        if self._lists and count > 1 and count not in self._by_size:
            other = copy(self)
            other._starts = self._starts | {
                name: np.interp(np.linspace(0, len(v) - 1, count - 1), range(len(v)), v)
                for name, v in self._lists.items()
            }
            other._examine()
            self._by_size[count] = other
        return self._by_size.get(count, self)

    def _examine(self) -> tuple[Variables, np.ndarray]:
        """Check the function near its starts, and find what its parameters do.

        Return the values of two items, and their log probabilities at some points.
        """
        rng, trial = np.random.default_rng(0), {}
        for name, start in self._starts.items():  # a list moves as one, and so keeps its order
            width = 1 if name in self._lists else len(start)
            trial[name] = start + rng.uniform(0.05, 0.3, (2, width))
        table = self._at(_POINTS, trial)
        self._n_categories = table.shape[1]
        self._check(table, trial)
        falling = (name for name in self._lists if (np.diff(trial[name]) < 0).all())
        swapped = ((name, trial | {name: trial[name][:, ::-1]}) for name in falling)
        self._ordered = [n for n, values in swapped if np.isnan(self._at(_POINTS, values)).any()]
        self._levels_off = (self._at(np.array([-30.0, 30.0]), trial).min(axis=2) > -10).any()
        width = len(self._joined(trial).T)
        by = self._table(np.tile(_POINTS, (2, 1)), self._joined(trial), np.eye(width))
        self._steepness = np.ptp(by[:, 0], axis=1).max()  # as the range of a softmax item's scores
        # The location is a parameter that can stand in for a constant in the predictor.
        by, self._location, self._shift = np.moveaxis(by, 1, -1).reshape(-1, width), "", np.zeros(1)
        for name, columns in self._columns().items() if self._on_predictor else ():
            shift = np.linalg.lstsq(by[:, columns], by[:, 0])[0].round(7)
            if not self._location and np.allclose(by[:, columns] @ shift, by[:, 0], atol=1e-6):
                self._location, self._shift = name, shift
        return trial, table

    def _check(self, table: np.ndarray, trial: Variables) -> None:
        total = np.exp(table).sum(axis=1)
        if table.shape[1] < 2 or not np.allclose(total, 1, rtol=0, atol=1e-6):
            raise InputError(
                f"The probabilities of {self.name!r} sum to {total.flat[0]:.4g} and not to 1 near "
                "its starting values. Return the log probability of every category."
            )
        for name, start in self._starts.items():
            is_list = len(start) > 1 or name in self._lists
            if is_list and (len(start) != table.shape[1] - 1 or name == "slope"):
                raise InputError(
                    f"{name!r} must start at one number, or unless it is the slope at one for each "
                    f"of the {table.shape[1] - 1} thresholds."
                )
        alone = self._at(_POINTS[None, :1], {name: values[1:] for name, values in trial.items()})
        if not np.allclose(alone, table[1:, :, :1]):
            raise InputError(f"In {self.name!r}, an item or a point depends on the others.")

    def _columns(self) -> dict[str, slice]:
        """Return where each parameter lies among the `_joined` values."""
        ends = np.cumsum([1, *map(len, self._starts.values())]).tolist()
        return dict(zip(self._starts, map(slice, ends, ends[1:]), strict=True))

    def _joined(self, values: Variables, xp: Any = np) -> Any:
        """Return a zero for the constant in each item's term, and its parameters side by side."""
        parts = [values[name][..., : len(start)] for name, start in self._starts.items()]
        return xp.concatenate([xp.zeros_like(parts[0][..., :1]), *parts], axis=-1)

    def _constant(self, values: Any) -> Any:
        """Return each item's constant in the term, with the one that its location stands for."""
        location = values[:, self._columns().get(self._location, slice(1))]
        return values[:, 0] + location @ np.linalg.pinv(self._shift[None])[:, 0]

    def _expression(self, term: Any, values: Any) -> Any:
        """Return the symbolic items x categories x points log probabilities.

        `values` are `_joined`. `term` has a row of points for each item, or one vector for all.
        """
        import pytensor.tensor as pt
        from pytensor.graph import vectorize_graph

        given, shape = dict[str, Any](), (values.shape[0], term.shape[-1])
        for name, columns in self._columns().items():
            each = [values[:, k, None] for k in range(columns.start, columns.stop)]
            given[name] = each if name in self._lists else pt.concatenate(each, axis=1)
        if term.ndim > 1 or self._on_predictor:
            term = term + values[:, 0, None]
        try:
            if self._on_predictor or term.ndim == 1:
                found = self._function(term, **given)
            else:  # it takes one vector for all items, so it is traced for one and repeated
                row = {name: pt.tensor(shape=(1, len(v))) for name, v in self._starts.items()}
                batch = {(point := pt.dvector()): term} | {row[n]: given[n][:, None] for n in row}
                parts = (pt.atleast_2d(part + 0 * point) for part in self._function(point, **row))
                found = vectorize_graph([part[0] for part in parts], batch)
            if not isinstance(found, list | tuple):
                raise TypeError("it must return a list, with an expression for each category")
            return pt.stack([pt.broadcast_to(part, shape) for part in found], axis=1)
        except (TypeError, ValueError, NotImplementedError) as error:
            raise InputError(f"The function of {self.name!r} cannot be used: {error}") from error

    def _at(self, term: np.ndarray, values: Variables) -> np.ndarray:
        from ..runtime.compiled import in_numpy

        return in_numpy(self._expression, term, self._joined(values))

    def _table(self, term: Any, values: Any, *ways: np.ndarray) -> Any:
        """Return `_expression` made finite, for arrays or in a graph; or its derivatives.

        Each of `ways` is directions x values, and adds a dimension after the items.
        """
        import pytensor.tensor as pt

        from ..runtime.compiled import in_numpy

        if ways:
            moved = values[:, None, None] + np.multiply.outer([_STEP, -_STEP], ways[0])
            count, width = ways[0].shape
            found = self._table(term.repeat(2 * count, 0), moved.reshape((-1, width)), *ways[1:])
            found = found.reshape((-1, 2, count, *tuple(found.shape)[1:]))
            return (found[:, 0] - found[:, 1]) / (2 * _STEP)
        xp: Any = np if isinstance(values, np.ndarray) else pt
        evaluate = partial(in_numpy, self._expression) if xp is np else self._expression
        found = evaluate(term, values)
        # Crossed thresholds give one category no probability, and the others too much.
        is_crossed = xp.isnan(found).any(axis=1, keepdims=True)
        return xp.where(is_crossed, _LEAST, xp.maximum(found, _LEAST))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        DEFINED.setdefault(self._key, self)  # in a study's worker

    def __repr__(self) -> str:
        return f"<ItemType {self._key}>"


def _checked_starts(parameters: Any, reserved: list[str]) -> dict[str, np.ndarray]:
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
    if taken := [name for name in starts if name in reserved or name.endswith("_se")]:
        raise InputError(f"Results use the name {listing(taken)} already; choose another.")
    return starts


class CustomItems(Family):
    """The items of a user's type. Softmax items stand in for them; see `CustomCurves`."""

    is_custom = True

    def __init__(self, kind: ItemType, chosen: np.ndarray, labels: list[tuple[Label, ...]]) -> None:
        self.kind, self.name, self.is_binary = kind, kind.name, kind._n_categories == 2
        self.formula, self.signed, self.location = kind._key, kind._signed, kind._location
        self.in_ability, self.levels_off = not kind._on_predictor, kind._levels_off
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
        return name in self.kind._lists  # any other row of the summary needs a value to be kept

    def claims(self, loads: np.ndarray) -> dict[str, Claim]:
        if self.in_ability and loads.shape[1] > 1:
            raise InputError(
                f"The type {self.name!r} is a function of one ability. For several factors, write "
                "it with linear_predictor=True."
            )
        found = {} if self.in_ability else {"slope": Claim(loads, 0.0)}
        for name, start in self.kind._starts.items():
            free = np.ones((len(loads), len(start)), bool)
            link = LOG_GAP * (free.cumsum(axis=1) > 1) if name in self.kind._ordered else None
            found[name] = Claim(free, link=link)
        return found

    def shape(self, xp: Any, values: Variables) -> dict[str, Any]:
        cut = np.where(np.pad(self.possible, ((0, 0), (0, 1))), 0.0, -np.inf)
        width = self.possible.shape[1]
        score = np.linspace(0, max(self.kind._with_categories(width)._steepness, 1), width)
        return {"cut": cut, "score": np.tile(score, (len(cut), 1))}

    def start(self, guess: Guess) -> Variables:
        """Return the starts; one that turns with ability is in proportion to the item's loading."""
        if not self.in_ability:
            loading, unique = guess.shortened()
            found = {name: start + 0 * unique for name, start in self.kind._starts.items()}
            return found | {"slope": loading / np.sqrt(unique)}
        side = guess.loading / np.abs(guess.loading).mean()
        signed = self.signed or {"slope"}
        starts = self.kind._starts.items()
        return {
            name: (start + 0.5 * (start == 0)) * side if name in signed else start + 0 * side
            for name, start in starts
        }

    def by_term(self, values: Variables) -> Any:
        return np.resize(self.kind._shift, self.possible.shape[1] - 1)

    def derive(self, values: Variables, steepness: np.ndarray) -> Variables:
        return {}
