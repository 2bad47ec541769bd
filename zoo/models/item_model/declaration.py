"""From an item model's arguments to its items, its population and the layout of its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np

from ...data.screening import Assumptions
from ...items.logistic import ASYMPTOTES
from ...items.mixed_types import MixedTypes, Type
from ...parameters.blocks import Block, numbered
from ...parameters.layout import Layout
from ...parameters.penalty import Penalty, penalty_of
from ...parameters.priors import HIERARCHIES
from ...population.forms import POOLED, with_forms
from ...population.normal import EveryMeanFree, Population
from ...runtime.errors import InputError, listing
from ..base import BaseModel, is_rebuilding
from ..methods import METHODS, Feature
from .arguments import priors_of
from .fixed import IN_UNITS, RESCALE, Fixed
from .guesses import Guesses
from .sizes import MANY_ITEMS, MAX_DENSE_ITEMS, MAX_LARGE_FACTORS

_POSITIVE_PRIORS = (
    *("LogNormal", "Lognormal", "Gamma", "InverseGamma", "Exponential", "Weibull"),
    *("HalfNormal", "HalfStudentT", "HalfCauchy"),
)


class Defaults(NamedTuple):
    """What sets a named model apart from an `ItemModel` of the same items."""

    prior_sets: tuple[str, ...]  # the names that `priors` takes, beside "hierarchical"
    methods: tuple[str, ...] = ()  # it prefers these; but `ml` comes first if it has any features


DEFAULTS = {
    "item-model": Defaults(("default", "none", "cauchy", "cho")),
    "graded": Defaults(("default", "cauchy"), ("fiducial", "polytope", "nuts")),
    "logistic": Defaults(("default", "none", "cho"), ("ml", "gvem")),
    "partial-credit": Defaults(("default", "cauchy")),
    "nominal": Defaults(("default", "cauchy")),
    "dif": Defaults(("default", "none")),
}


class Declaration(BaseModel):
    """The part of `ItemModel` that says what the model is."""

    held: tuple[str, ...] = ()  # variables that the graph keeps fixed, and methods then move
    penalty: Any = Penalty()  # the priors that optimisers use
    hierarchical: tuple[str, ...] = ()  # the variables whose priors' spread is estimated
    population: Population
    fixed: Fixed | None = None
    origin: Any = 0.0  # of the fixed items' scale, by factor; see `Structure.standardised`
    unit_of_ability: Any = 1.0

    def _declare_items(self, kinds: list[Type], bank: Any, ends: Any, key: Any) -> dict[str, Any]:
        """Set `items`, and return the arguments that would repeat what their types chose."""
        data, possible, settled = self.data, self.data.counts > 0, dict[str, Any]()
        if bank:
            wide = np.pad(bank.possible, ((0, 0), (0, possible.shape[1])))
            possible[np.isin(data.items, bank.items)] = wide[:, : possible.shape[1]]
        self.items = MixedTypes(kinds, possible, [data.categories[item] for item in data.items])
        self.outcome_of = numbered(self.items.possible)
        self._family_of = dict(zip(data.items, self.items.by_item, strict=True))
        ends = {str(item): pair for item, pair in dict(ends or {}).items()}
        ends = {item: pair for item, pair in ends.items() if item not in data.set_aside}
        for at, family in self.items.parts:
            settled |= family.settle(data, at, ends, key)
        if others := ends.keys() - settled.get("ends", {}).keys():
            raise InputError(f"`ends` is for nominal items, which {listing(others)} is not.")
        return settled

    def _declare_factors(self, factors: Any, correlated: Any, anchors: Any, is_plain: bool) -> None:
        most = MANY_ITEMS if is_plain else MAX_DENSE_ITEMS
        by_cells = len(self.data.items + self.set_aside) > most
        self.guesses = Guesses(self.data, self.items, by_cells, factors, correlated, anchors)
        self.factors = self.guesses.factors
        if self.factors.anchors and any(family.equal_slopes for family in self.items.families):
            raise InputError(
                "Equal slopes leave nothing to explore: give one factor, or name each factor's "
                "items."
            )

    def _declare_population(self, formula: Any, reference: Any, bank: Any) -> dict[str, Any]:
        """Set `population` and `fixed`, and return the arguments that would repeat them."""
        if self.factors.anchors and (formula not in (None, POOLED) or bank):
            raise InputError(
                "An exploratory model has no fixed axes for `population` or `fixed` to act on. "
                "Name each factor's items in `factors`."
            )
        if bank:
            self._declare_fixed(bank, formula)
        if not (is_rebuilding() or self.factors.anchors):
            # Forms stay pooled if nothing links them, or a covariate already tells them apart.
            with suppress(*[InputError] * (reference is None)):
                return self._declare_formula(with_forms(self.data, formula), reference, bank)
        return self._declare_formula(formula, reference, bank)

    def _declare_fixed(self, bank: Any, formula: Any) -> None:
        self.fixed = Fixed.of(bank, self.data, self.factors)
        if not is_rebuilding():
            self.fixed.check_links(self.data, self.factors)
        # In a result of format 1 or 2, the free vector is on the bank's own scale.
        if not (bank.is_usual or isinstance(formula, EveryMeanFree)):
            if unlocated := self.items.unlocated:
                raise InputError(f"The type {listing(unlocated)} needs the usual scale. {RESCALE}")
            origin, unit = bank.native_scale()
            self.fixed = Fixed.of(bank.rescaled(1 / unit, -origin / unit), self.data, self.factors)
            order = [bank.factors.index(n) for n in self.factors.names] if len(unit) > 1 else [0]
            self.origin, self.unit_of_ability = origin[order], unit[order]

    @property
    def is_far(self) -> bool:
        """Whether the fixed items are on a scale far from the usual one, such as 500/100."""
        return bool(np.any(self.origin != 0) or np.any(self.unit_of_ability != 1))

    def _declare_formula(self, formula: Any, reference: Any, bank: Any) -> dict[str, Any]:
        if formula in (None, POOLED) and reference is None and not bank:
            self.population = Population.standard(len(self.data.persons))
            return {"population": formula} if formula else {}
        of_factors = self.factors.specific(), self.factors.free
        made = Population.of(self.data, formula, reference, bool(bank), *of_factors)
        made.check_links(self.data, self.factors.free, self.is_fixed)
        self.population, self.is_grouped = made, made.grouping is not None
        found = {"population": formula, "fixed": bank and bank.as_json()}
        found["reference"] = str(made.labels[made.reference]) if made.grouping else None
        return {name: value for name, value in found.items() if value is not None}

    def _item_blocks(self) -> list[Block]:
        blocks = self.items.blocks(self.factors.free)
        return list(map(self.fixed.held, blocks)) if self.fixed else blocks

    @property
    def population_blocks(self) -> list[Block]:
        return self.population.blocks(self.n_factors)

    @property
    def is_fixed(self) -> np.ndarray:
        """By item: whether it keeps the values of a bank."""
        return self.fixed.rows if self.fixed else np.zeros(len(self.data.items), bool)

    def _item_features(self) -> dict[Feature, str]:
        families, n_items = self.items.families, len(self.data.items)
        constraints = {(family.equal_slopes, family.asymptotes) for family in families}
        has = {
            Feature.SOFTMAX: any(family.is_softmax for family in families),
            Feature.UNORDERED: not all(family.is_ordered for family in families),
            Feature.EQUAL_SLOPES: any(family.equal_slopes for family in families),
            Feature.SHARED_STEPS: any(family.shared_steps for family in families),
            Feature.ASYMPTOTES: any(family.asymptotes for family in families),
            Feature.MIXED_CONSTRAINTS: len(constraints) > 1,
            Feature.CUSTOM_TYPE: bool(self.items.custom),
        }
        reason = f"cannot fit this model of {listing(family.name for family in families)} items"
        found = {feature: reason for feature in has if has[feature]}
        if has[Feature.SHARED_STEPS]:
            found[Feature.SHARED_STEPS] += ", as it needs items with steps of their own"
        if n_items > MAX_DENSE_ITEMS:
            found[Feature.MANY_ITEMS] = f"takes at most {MAX_DENSE_ITEMS:,} items; got {n_items:,}"
        return found

    def _population_features(self) -> dict[Feature, str]:
        found = {}
        if self.data.is_survey:
            found[Feature.SURVEY] = "cannot allow for survey weights or clusters"
        if not self.population.is_standard:
            cause = "a `population`"
            if self.is_grouped and self.population.shares is not None:
                cause = "the forms' own means, unless you pool them by population='1'"
            cause = "`fixed` items" if self.fixed else cause
            found[Feature.POPULATION] = f"cannot allow for {cause}"
        if self.factors.correlated:
            found[Feature.CORRELATED] = "needs independent factors, and these are correlated"
        return found

    @property
    def needs_pairs(self) -> str:
        """The feature, if any, for which `ml` needs a matrix of all pairs of parameters."""
        features = {
            "DIF": self.has_dif,
            "an item type of your own": self.items.custom,
            f"more than {MAX_LARGE_FACTORS} factors": self.n_factors > MAX_LARGE_FACTORS,
        }
        return next((name for name, has in features.items() if has), "")

    @property
    def is_large(self) -> bool:
        """Whether it has many items, and `ml` can fit them without such a matrix."""
        return len(self.data.items + self.set_aside) > MANY_ITEMS and not self.needs_pairs

    @property
    def outgrows_grids(self) -> bool:
        """Whether it has too many items for any integral but the large one."""
        return self.is_large and len(self.data.items) > MAX_DENSE_ITEMS

    def laid_out(self, *more: Block, **parts: Any) -> Self:
        """Return the model with other parts, such as its `population`, or with `more` blocks."""
        other = self.changed(**parts)
        other._declare_blocks([*other._item_blocks(), *more])
        return other

    def _declare_blocks(self, of_items: list[Block]) -> None:
        """Set `layout`, `dims` and `coords`, from the items' blocks."""
        self.layout = Layout([*of_items, *self.population_blocks, *self.factors.blocks()])
        self.stored, self.covariates = tuple(self.layout.blocks), self.population.covariates
        dims = {name: block.dims for name, block in self.layout.blocks.items()}
        derived = {}
        if "intercept" in dims and any(family.has("difficulty") for family in self.items.families):
            derived["difficulty"] = dims["intercept"]
        if any(family.has("loading") for family in self.items.families):
            derived |= {"loading": dims["slope"], "standard_threshold": dims["intercept"]}
        for family in self.items.families:
            derived |= family.derived
        self.derived = {name: its_dims for name, its_dims in derived.items() if name not in dims}
        self.dims, width = dims | self.derived, self.items.possible.shape[1]
        coords = {"item": list(self.data.items), "factor": list(self.factors.names)}
        more = {"other_factor": coords["factor"], "threshold": np.arange(1, width)}
        used = {dim for its_dims in self.dims.values() for dim in its_dims}
        more["category"] = np.arange(width)
        more |= {"group": self.population.labels, "covariate": self.population.names}
        self.coords = coords | {dim: labels for dim, labels in more.items() if dim in used}

    def _declare_priors(self, asked: Any) -> None:
        """Set `priors`, `chosen_priors`, `penalty` and `declaration`, and add to `features`."""
        self.priors, chosen = priors_of(asked, self.layout.blocks, DEFAULTS[self.name].prior_sets)
        self.chosen_priors = tuple(chosen)
        self.penalty = self._penalty()
        texts = {name: prior.text for name, prior in self.priors.items()}
        on_scale = "slope", "intercept", *IN_UNITS
        scaled = [name for name in chosen if name in on_scale and texts[name] not in HIERARCHIES]
        if self.is_far and scaled and isinstance(asked, Mapping) and not is_rebuilding():
            raise InputError(f"Your prior on {listing(scaled)} needs the usual scale. {RESCALE}")
        pooled = tuple(n for n in texts if texts[n] in HIERARCHIES and "ml" in self.methods)
        self.hierarchical = tuple(name for name in pooled if self.layout.blocks[name].size)
        self.declaration = {**self.factors.declaration, "priors": texts}
        self.graph_priors = tuple(name for name, prior in self.priors.items() if not prior.family)
        self.has_custom_code = any(text.startswith("<") for text in texts.values())
        # A function may give another graph at each call, so no two models share what it compiled.
        self._identity = object() if self.has_custom_code else None
        if self.graph_priors:
            only_pooled = self.graph_priors == pooled
            feature = Feature.HIERARCHICAL_PRIORS if only_pooled else Feature.GRAPH_PRIORS
            reason = f"cannot use this model's priors on {listing(self.graph_priors)}"
            self.features = {**self.features, feature: reason}
            if not self.methods:
                raise InputError(f"{self._refusal('nuts')} The other methods {reason}.")

    def _penalty(self) -> Penalty:
        """Return the priors that optimisers use: those that the user chose, and the asymptotes'."""
        used = {n: p for n, p in self.priors.items() if n in (*self.chosen_priors, *ASYMPTOTES)}
        return penalty_of(self.layout, used)

    def ignored_priors(self, method: str) -> list[str]:
        if METHODS[method].priors:
            return [name for name in self.chosen_priors if name in self.held]
        if method == "gvem" and not self.has_dif:
            return list(self.penalty.others.priors) if self.penalty.others else []
        return list(self.chosen_priors)

    def for_method(self, method: str) -> Self:
        """Leave out the priors that GVEM cannot use, and that a sampler's start does not need."""
        if METHODS[method].priors == "penalty" or not self.penalty.others:
            return self
        return self.changed(self._graph, penalty=self.penalty._replace(others=None))

    def _assumptions(self) -> Assumptions:
        """Return what screening takes for granted: a type or a positive prior bars reversals."""
        is_positive = "slope" in self.priors and self.priors["slope"].family in _POSITIVE_PRIORS
        must_rise = self.items.where(lambda f: f.is_ordered and (f.must_rise or is_positive))
        together = np.ones((len(must_rise), 1), bool) if self.factors.anchors else self.factors.free
        return Assumptions(
            rising=together & must_rise[:, None] if must_rise.any() else None,
            one_population=not (self.is_grouped or self.population.names),
            has_group_means=self.is_grouped,
            one_in_each_group=self.population.has_groups and not self.population.names,
            takes_population=not self.factors.anchors,
            linked=not (self.fixed or self.is_grouped),
            item_parameters=self.item_size // len(self.data.items),
        )

    def _cautions(self) -> list[str]:
        data, found = self.data, []
        if gone := self.set_aside:
            found.append(
                f"Everyone who answered {listing(gone, most=20)} answered alike, which says "
                f"nothing of their abilities. Such items ({len(gone):,} in all) are set aside, and "
                "have no estimates; the model's `set_aside` lists them."
            )
        unused = [
            f"{label} of {item}"
            for item, possible in zip(data.items, self.items.possible, strict=True)
            for label in compress(data.categories[item], ~possible)
        ]
        if unused:
            found.append(
                f"Nobody chose category {listing(unused, most=20)}. Each such category leaves one "
                "threshold without data, reported as NaN; the other thresholds keep their labels."
            )
        for at, family in self.items.parts:
            found += family.cautions([data.items[item] for item in at])
        return found + self.population.cautions()

    @property
    def set_aside(self) -> tuple[str, ...]:
        """The items that were left out of `data`, as everyone answered them alike."""
        return self.data.set_aside

    @property
    def n_factors(self) -> int:
        return len(self.factors.names)

    @property
    def item_size(self) -> int:
        """The number of free values, but for those of the groups and covariates."""
        return self.layout.size - sum(block.size for block in self.population_blocks)
