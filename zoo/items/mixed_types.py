"""All the items of a test, of one type or several: their blocks of parameters and their curves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from ..data.responses import Label
from ..parameters.blocks import PROBABILITY, Block, Variables, numbered
from ..runtime.errors import InputError, listing
from .catalog import TYPES
from .curves import Curves
from .custom_curves import CustomCurves, placed
from .expression import DEFINED, CustomItems, ItemType
from .family import Claim, Family
from .logistic import ASYMPTOTES

SLOPE_LIMIT = 20.0  # a standardised loading of 0.996, which counts as infinite

_ORDER = ("slope", "intercept", *ASYMPTOTES, "scoring")  # in the free vector; users' own follow
_OPTIONS: dict[str, dict[str, Any]] = {
    "slope": {"limit": SLOPE_LIMIT, "noun": "the items of a factor"},
    "intercept": {"noun": "the steps of a rating scale"},
    **{name: {"scale": PROBABILITY, "limit": 0.5} for name in ASYMPTOTES},
}

Type = type[Family] | ItemType


def type_of(given: Any) -> Type:
    """Return the type with this name, or a user's type as it is."""
    if isinstance(given, ItemType):
        return given
    if isinstance(given, str) and (found := DEFINED.get(given) or TYPES.get(given.lower())):
        return found
    if isinstance(given, str) and "@" in given:
        raise InputError(
            f"This needs your own item type {given.rpartition('@')[0]!r}, which a file cannot "
            "hold. First run the code that defines it, with the same formula and starting values."
        )
    raise InputError(f"There is no item type {given!r}; choose from {listing(TYPES, 20)}.")


class MixedTypes:
    """The families of a test. `parts` has each with the positions of its items."""

    def __init__(
        self, types: list[Type], chosen: np.ndarray, labels: list[tuple[Label, ...]]
    ) -> None:
        """`types` and `labels` have an entry for each item, and `chosen` is items x categories."""
        self.parts: list[tuple[np.ndarray, Family]] = []
        self.possible, self.n_items = chosen.copy(), len(types)
        types = [
            kind._with_categories(len(scale)) if isinstance(kind, ItemType) else kind
            for kind, scale in zip(types, labels, strict=True)
        ]
        for kind in dict.fromkeys(types):
            at = np.flatnonzero([found is kind for found in types])
            given = chosen[at], [labels[item] for item in at]
            family = CustomItems(kind, *given) if isinstance(kind, ItemType) else kind(*given)
            self.parts.append((at, family))
            self.possible[at] = family.possible
        self.families = [family for _, family in self.parts]
        self.custom = [(at, f.kind) for at, f in self.parts if isinstance(f, CustomItems)]
        self._order = np.argsort(np.concatenate([at for at, _ in self.parts]))
        self.by_item = list(np.array([f for at, f in self.parts for _ in at])[self._order])
        self.in_ability = self.where(lambda family: family.in_ability)
        self.locations = tuple(dict.fromkeys(f.location for f in self.families if f.location))
        self.unlocated = {family.name for family in self.families if not family.location}
        self.is_cumulative = not (self.custom or any(family.is_softmax for family in self.families))

    def where(self, test: Callable[..., Any]) -> np.ndarray:
        """Return a mask of the items whose family passes a test."""
        return np.concatenate([[bool(test(f))] * len(at) for at, f in self.parts])[self._order]

    def blocks(self, loads: np.ndarray) -> list[Block]:
        """Return the items' parameters, for an items x factors pattern of slopes."""
        claims = [(at, family.claims(loads[at])) for at, family in self.parts]
        named = dict.fromkeys(name for _, by_name in claims for name in by_name)
        has_thresholds = not all(family.is_binary for family in self.families)
        blocks = []
        for name in [*(n for n in _ORDER if n in named), *(n for n in named if n not in _ORDER)]:
            claimed = [(at, by_name[name]) for at, by_name in claims if name in by_name]
            is_wide = max(claim.free.shape[1] for _, claim in claimed) > 1
            column = "threshold" if is_wide or (name == "intercept" and has_thresholds) else None
            column = {"slope": "factor", "scoring": "category"}.get(name, column)
            sizes = {"factor": loads.shape[1], "category": self.possible.shape[1], None: 1}
            width = sizes.get(column, self.possible.shape[1] - 1)
            blocks.append(_joined_claims(name, column, (self.n_items, width), claimed))
        return blocks

    def views(self, variables: Variables) -> Iterator[tuple[np.ndarray, Family, Variables]]:
        """Yield each family with its items' rows of the variables, as matrices."""
        for at, family in self.parts:
            rows = at if len(self.parts) > 1 else slice(None)
            yield at, family, {name: values[..., rows, :] for name, values in variables.items()}

    def _in_order(self, xp: Any, parts: list[Any]) -> Any:
        """Join a (..., items, columns) matrix from each family."""
        return parts[0] if len(parts) == 1 else xp.concatenate(parts, -2)[..., self._order, :]

    def joined(self, found: list[Variables], others: Variables | None = None) -> Variables:
        """Join matrices from each family. What one leaves out comes from `others`, or is NaN."""
        joined = dict(others or {})
        if len(self.parts) == 1:
            return joined | found[0]
        for name in dict.fromkeys(name for part in found for name in part):
            each = zip(self.parts, found, strict=True)
            pieces = [(at, part[name]) for (at, _), part in each if name in part]
            first, width = pieces[0][1], max(piece.shape[-1] for _, piece in pieces)
            whole = joined.get(name, np.full((*first.shape[:-2], self.n_items, width), np.nan))
            joined[name] = whole = whole.astype(np.result_type(whole, first))
            for at, piece in pieces:
                whole[..., at, : piece.shape[-1]] = piece
        return joined

    def require_locations(self) -> None:
        if self.unlocated:
            raise InputError(
                f"DIF moves an item along its linear predictor, but no parameter of the type "
                f"{listing(self.unlocated)} does that. Write it with linear_predictor=True, and "
                "with a parameter that is added to the predictor."
            )

    def shifted(self, variables: Variables, term: Any, xp: Any = np) -> Variables:
        """Return the matrices of `locations` that add (..., items) values to the items' terms."""
        if self.is_cumulative:
            return {"intercept": variables["intercept"] + term[..., None]}
        parts: dict[str, list[Any]] = {name: [] for name in self.locations}
        for (at, family, view), name in product(self.views(variables), parts):
            rise = xp.where(
                family.has_intercept & (name == family.location), family.by_term(view), 0.0
            )
            parts[name].append(view[name] + rise[..., : view[name].shape[-1]] * term[..., at, None])
        return {name: self._in_order(xp, each) for name, each in parts.items()}

    def rescaled(self, variables: Variables, unit: Any, origin: Any) -> Variables:
        """Return the matrices that give the same curves at ``unit * ability + origin``."""
        slope = variables["slope"] / unit
        moved = self.shifted(variables, -(slope * origin).sum(axis=-1))
        return variables | moved | {"slope": slope}

    def _built_in(self, xp: Any, variables: Variables, slope: Any) -> Curves:
        """Return the curves of the built-in items, from matrices and (..., items, axes) slopes."""
        shapes = [family.shape(xp, view) for _, family, view in self.views(variables)]
        leading = slope.shape[:-2] if xp is np else ()

        def whole(name: str, rest: float) -> Any:
            if not (given := [shape[name] for shape in shapes if name in shape]):
                return np.zeros((*leading, self.n_items, 0))
            width = self.possible.shape[1] if name == "score" else 1
            sizes = zip(shapes, self.parts, strict=True)
            given = [shape.get(name, np.full((len(at), width), rest)) for shape, (at, _) in sizes]
            if leading:
                given = [np.broadcast_to(part, (*leading, *part.shape[-2:])) for part in given]
            return self._in_order(xp, given)

        guessing, ceiling = whole("guessing", 0.0), whole("ceiling", 1.0)
        has_ceiling = any("ceiling" in shape for shape in shapes)
        asymptote = xp.concatenate([guessing, ceiling], -1) if has_ceiling else guessing
        return Curves(slope, whole("cut", 0.0), asymptote, whole("score", 0.0))

    def curves(self, variables: Variables, slope: Any, xp: Any = np) -> Any:
        """Return `Curves`, or `CustomCurves` if any item is of a user's type."""
        built_in = self._built_in(xp, variables, slope)
        if not self.custom:
            return built_in
        number = np.full(slope.shape[:-1] if xp is np else self.n_items, -1)
        widths = [1 + sum(map(len, kind._starts.values())) for _, kind in self.custom]
        values = xp.zeros((*number.shape, max(widths)))
        for place, ((at, kind), width) in enumerate(zip(self.custom, widths, strict=True)):
            joined = kind._joined({name: variables[name][..., at, :] for name in kind._starts}, xp)
            number[..., at], values = place, placed(values, (..., at, slice(width)), joined)
        return CustomCurves(*built_in, values, number, tuple(kind for _, kind in self.custom))


def _joined_claims(
    name: str, column: str | None, shape: tuple[int, int], claims: list[tuple[np.ndarray, Claim]]
) -> Block:
    """Return the block that holds each family's claim in the rows of its items."""
    free, fixed = np.zeros(shape, bool), np.full(shape, np.nan)
    tie, link = np.zeros((2, *shape), int)
    for number, (at, claim) in enumerate(claims):
        cells = at, slice(claim.free.shape[1])
        free[cells], fixed[cells] = claim.free, claim.fixed
        link[cells] = 0 if claim.link is None else claim.link
        # Equal slopes are shared across types, and all other ties only within one.
        tie[cells] = np.where(claim.tie, claim.tie + (name != "slope") * number * free.size, 0)
    position = np.full(shape, -1)
    labels = np.where(tie, tie - tie.max() - 1, numbered(free))[free]
    position[free] = np.unique(labels, return_inverse=True)[1]
    is_linked = any(claim.link is not None for _, claim in claims)
    if column is None:
        return Block(name, ("item",), position[:, 0], fixed[:, 0], **_OPTIONS.get(name, {}))
    links = link if is_linked else None
    return Block(name, ("item", column), position, fixed, links, **_OPTIONS.get(name, {}))
