"""An item model's declaration: its items, population and parameters, and their curves.

Its *variables* are named arrays, as users see them. Its free *vector* holds the same values, flat
and unconstrained, as optimisers see them. `layout` maps one to the other. The kernels are
imported at first use, as they take seconds to load and declaring a model needs none.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from copy import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ...data.responses import Cells, Responses
from ...data.screening import Assumptions
from ...data.unordered import against_the_commonest
from ...items.bank import read_items
from ...items.mixture import Mixture
from ...parameters.blocks import Block, Variables, numbered
from ...parameters.layout import Layout
from ...parameters.penalty import Penalty, penalty_of
from ...population.normal import MEAN, SD, Population
from ...runtime.errors import InputError, listing
from ..base import BaseModel
from .arguments import priors_of, typed_responses
from .fixed import DRIFT, Fixed
from .guesses import Guesses

if TYPE_CHECKING:
    import pymc as pm

    from ...integration.likelihood import Likelihood
    from ...integration.marginal.patterns import Packed

_POSITIVE_PRIORS = (
    *("LogNormal", "Lognormal", "Gamma", "InverseGamma", "Exponential", "Weibull"),
    *("HalfNormal", "HalfStudentT", "HalfCauchy"),
)
_FITS_ONLY = {
    **dict.fromkeys(("fiducial", "polytope"), "Graded, which for binary items is the 2PL"),
    **{"gvem": "Logistic and DIF", "ml1": "DIF", "lasso": "DIF", "jml": "Rasch"},
}


class Stratum(NamedTuple):
    """The persons of one group, with what gives their curves on its own standard normal axes."""

    rows: Any  # their positions, or a slice of everyone
    model: Any
    view: Callable[[Variables], Variables]  # from the whole model's draws to those of `model`
    covariates: np.ndarray | None = None  # persons x columns, less the group's means


class Structure(BaseModel):
    """The part of `ItemModel` that says what the model is."""

    methods: tuple[str, ...] = ("ml", "nuts")
    prior_sets: ClassVar[tuple[str, ...]] = ("default", "none", "cauchy", "cho")
    held: tuple[str, ...] = ()  # variables that the graph keeps fixed, and methods then move
    penalty = Penalty()  # the priors that optimisers use
    population: Population | None = None  # None for one standard normal, with no survey's weights
    fixed: Fixed | None = None

    def _declare(
        self,
        data: Any,
        types: Any,
        factors: tuple[Any, ...],
        priors: Any,
        persons: tuple[Any, ...] = (None, None, None),
        ends: Any = None,
    ) -> None:
        """Set up the model and screen its data.

        `factors` also has `correlated` and `anchors`, and `persons` has the arguments
        `population`, `reference` and `fixed`.
        """
        (formula, reference, bank), key = persons, data.key if isinstance(data, Responses) else {}
        bank = None if bank is None else read_items(bank)
        self.data, kinds, bank = typed_responses(data, types, type(self).__name__, formula, bank)
        data, names, possible = self.data, np.array(self.data.items), self.data.counts > 0
        if bank:
            wide = np.pad(bank.possible, ((0, 0), (0, possible.shape[1])))
            possible[np.isin(names, bank.items)] = wide[:, : possible.shape[1]]
        self.items = Mixture(kinds, possible, [data.categories[i] for i in data.items])
        ends = {str(item): pair for item, pair in dict(ends or {}).items()}
        settled = {
            k: v for at, f in self.items.parts for k, v in f.settle(data, at, ends, key).items()
        }
        if others := ends.keys() - settled.get("ends", {}).keys():
            raise InputError(f"`ends` is for nominal items, which {listing(others)} is not.")
        self.guesses = Guesses(data, self.items, *factors)
        self.factors, self.outcome_of = self.guesses.factors, numbered(self.items.possible)
        if self.factors.anchors and self.items.where(lambda family: family.equal_slopes).any():
            raise InputError(
                "Equal slopes leave nothing to explore: give one factor, or name each factor's "
                "items."
            )
        settled |= self._declare_population(formula, reference, bank)
        self._declare_blocks([*self._item_blocks(), *self.population_blocks])
        kinds_named = listing(family.name for family in self.items.families)
        self.refusals = {
            method: f"The method {method!r} cannot fit this model of {kinds_named} items; it "
            f"belongs to {owner}. Use 'ml' or 'nuts'."
            for method, owner in _FITS_ONLY.items()
            if method not in self.methods
        }
        self._limit_methods()
        self._declare_priors(priors)
        self.declaration |= settled
        cautions = [c for at, f in self.items.parts for c in f.cautions(list(names[at]))]
        cautions += self.population.cautions() if self.population else []
        self._screen(self._assumptions(), [*self._unused_categories(), *cautions], self._ranked())

    def _ranked(self) -> Responses:
        """Return the responses as screening takes them, with each nominal item made binary."""
        is_ordered = self.items.where(lambda family: family.is_ordered)
        return against_the_commonest(self.data, np.flatnonzero(~is_ordered))

    def _declare_population(self, formula: Any, reference: Any, bank: Any) -> dict[str, Any]:
        """Set `population` and `fixed`, and return the arguments that would repeat them."""
        if self.factors.anchors and (formula is not None or bank):
            raise InputError(
                "An exploratory model has no fixed axes for `population` or `fixed` to act on. "
                "Name each factor's items in `factors`."
            )
        self.fixed = bank and Fixed.of(bank, self.data, self.factors)
        if formula is None and reference is None and not (bank or self.data._is_survey):
            return {}
        self.population = own = Population.of(self.data, formula, reference, bool(bank))
        own.check_links(self.data, self.factors.free, self.is_fixed)
        self.is_grouped = own.grouping is not None
        found = {"population": formula, "fixed": bank and bank.as_json()}
        found["reference"] = str(own.labels[own.reference]) if own.grouping else None
        return {name: value for name, value in found.items() if value is not None}

    def _item_blocks(self) -> list[Block]:
        blocks = self.items.blocks(self.factors.free)
        return list(map(self.fixed.held, blocks)) if self.fixed else blocks

    @property
    def population_blocks(self) -> list[Block]:
        return self.population.blocks(self.n_factors) if self.population else []

    @property
    def is_fixed(self) -> np.ndarray:
        """By item: whether it keeps the values of a bank."""
        return self.fixed.rows if self.fixed else np.zeros(len(self.data.items), bool)

    def _limit_methods(self) -> None:
        """Refuse the methods that know only one standard normal population, or no weights."""
        if not self.population:
            return
        feature = "`fixed` items" if self.fixed else "a `population`"
        feature = "survey weights or clusters" if self.data._is_survey else feature
        able = ("ml",) if self.data._is_survey else ("ml", "nuts")
        self.refusals |= {
            method: f"The method {method!r} cannot allow for {feature}. "
            f"Use {' or '.join(map(repr, able))}."
            for method in self.methods
            if method not in able
        }
        self.methods = able

    def with_items_at(self, variables: Variables, population: Population) -> Self:
        """Return the model of another population, with every item fixed at these values."""
        other = copy(self)
        other.fixed = Fixed(np.ones(len(self.data.items), bool), self._matrices(variables))
        other.population, other.penalty = population, Penalty()
        other._declare_blocks([*other._item_blocks(), *other.population_blocks])
        return other

    def with_drift(self) -> Self:
        """Return the model in which each fixed item's difficulty may move, by `DRIFT`."""
        other, drift = copy(self), Block(DRIFT, ("item",), numbered(self.is_fixed), 0.0)
        other._declare_blocks([*self._item_blocks(), drift, *self.population_blocks])
        if self.optimisers_use_priors:
            other.penalty = penalty_of(other.layout, self.priors)[0]
        return other

    def _declare_blocks(self, blocks: list[Any]) -> None:
        """Set `layout`, `dims` and `coords`, from all blocks but those of the factors."""
        self.layout = Layout([*blocks, *self.factors.blocks()])
        dims = {name: block.dims for name, block in self.layout.blocks.items()}
        derived = {}
        if any(family.has("difficulty") for family in self.items.families):
            derived["difficulty"] = dims["intercept"]
        if any(family.has("loading") for family in self.items.families):
            derived["loading"] = dims["slope"]
        for family in self.items.families:
            derived |= family.derived
        self.derived = {name: own for name, own in derived.items() if name not in dims}
        self.dims, width = dims | self.derived, self.items.possible.shape[1]
        coords = {"item": list(self.data.items), "factor": list(self.factors.names)}
        more = {"other_factor": coords["factor"], "threshold": np.arange(1, width)}
        used = {dim for own in self.dims.values() for dim in own}
        more["category"] = np.arange(width)
        if self.population:
            more |= {"group": self.population.labels, "covariate": self.population.names}
        self.coords = coords | {dim: labels for dim, labels in more.items() if dim in used}

    def _declare_priors(self, asked: Any) -> None:
        """Set `priors`, `penalty`, `own_priors` and `declaration`."""
        self.priors, changed = priors_of(asked, self.layout.blocks, self.prior_sets)
        covered: list[str] = []
        if self.optimisers_use_priors:
            self.penalty, covered = penalty_of(self.layout, self.priors)
        self.own_priors = tuple(name for name in changed if name not in covered)
        texts = {name: prior.text for name, prior in self.priors.items()}
        self.declaration = {**self.factors.declaration, "priors": texts}
        self.graph_priors = tuple(name for name, own in self.priors.items() if not own.family)
        self.has_own_code = any(text.startswith("<") for text in texts.values())
        # A function may give another graph at each call, so no two models share what it compiled.
        self._identity = object() if self.has_own_code else None
        if self.graph_priors:
            reason = f"Only `nuts` can use this model's priors on {listing(self.graph_priors)}."
            if "nuts" not in self.methods:
                raise InputError(f"{reason} {self.refusals['nuts']}")
            self.refusals |= dict.fromkeys({*self.methods} - {"nuts"}, reason)
            self.methods = ("nuts",)

    def _assumptions(self) -> Assumptions:
        """Return what screening takes for granted: a type or a positive prior bars reversals."""
        is_positive = "slope" in self.priors and self.priors["slope"].family in _POSITIVE_PRIORS
        must_rise = self.items.where(lambda f: f.is_ordered and (f.must_rise or is_positive))
        together = np.ones((len(must_rise), 1), bool) if self.factors.anchors else self.factors.free
        return Assumptions(
            rising=together & must_rise[:, None] if must_rise.any() else None,
            one_population=not (self.population and (self.is_grouped or self.population.names)),
            linked=not (self.fixed or self.is_grouped),
            item_parameters=self.item_size // len(self.data.items),
        )

    def _unused_categories(self) -> list[str]:
        data = self.data
        unused = [
            f"{label} of {item}"
            for item, possible in zip(data.items, self.items.possible, strict=True)
            for label, has in zip(data.categories[item], possible, strict=False)
            if not has
        ]
        return [
            f"Nobody chose category {listing(unused, most=20)}. Each such category leaves one "
            "threshold without data, reported as NaN; the other thresholds keep their labels."
        ] * bool(unused)

    @property
    def stored(self) -> tuple[str, ...]:
        return tuple(self.layout.blocks)

    @property
    def item_size(self) -> int:
        """The number of free values, but for those of the groups and covariates."""
        return self.layout.size - sum(block.size for block in self.population_blocks)

    @property
    def covariates(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.population.covariates if self.population else ()

    @property
    def n_factors(self) -> int:
        return len(self.factors.names)

    @property
    def cells(self) -> Cells:
        """The responses, with their items numbered as the rows of `outcome_of`."""
        return self.data._cells

    @property
    def offset(self) -> np.ndarray:
        """Where groups have rows of their own in `outcome_of`, each person's first row."""
        return np.array(0)

    @cached_property
    def packed(self) -> Packed:
        from ...integration.marginal.patterns import pack

        return pack(self.cells, self.outcome_of)

    def likelihood(self: Any, cells: Cells | None = None, grid: bool = True) -> Likelihood:
        """Return the marginal likelihood of `cells`, by default the model's own."""
        from ...integration.choice import likelihood_by_person, likelihood_of

        assert not (self.population and cells), "Cells do not say whose they are."
        return likelihood_by_person(self) if self.population else likelihood_of(self, cells, grid)

    def likelihood_for(self: Any, persons: np.ndarray) -> Likelihood:
        """Return the marginal likelihood of some of the persons, by position."""
        from ...integration.choice import likelihood_by_person

        if self.population:
            return likelihood_by_person(self, persons)
        return self.likelihood(self.cells.of(persons))

    def constrain(self, vectors: np.ndarray) -> Variables:
        """Return the variables of free vectors, which lie along the last axis."""
        return self.layout.constrain(vectors)

    def unconstrain(self, variables: Variables) -> np.ndarray:
        """Return the free vectors, as the inverse of `constrain`."""
        return self.layout.unconstrain(variables)

    def _matrices(self, variables: Variables) -> Variables:
        """Return the items' variables as the families take them, as (..., items, columns)."""
        found = {
            name: variables[name] if len(dims) > 1 else variables[name][..., None]
            for name, dims in self.dims.items()
            if dims[0] == "item" and name in self.layout.blocks and name in variables
        }
        if self.fixed and DRIFT in found:
            term = -found[DRIFT][..., 0] * self.fixed.steepness()
            found["intercept"] = self.items.shifted(found, term)
        return found

    def _from_matrices(self, matrices: Variables) -> Variables:
        known = {name: self.dims[name] for name in matrices if name in self.dims}
        return {n: matrices[n] if len(d) > 1 else matrices[n][..., 0] for n, d in known.items()}

    def slopes(self, variables: Variables, xp: Any = np) -> Any:
        """Return the (..., items, factors) slopes, with 1 for an item of a user's own type."""
        if not self.items.own:
            return variables["slope"]
        matrices = self._matrices(variables)
        slope = matrices.get("slope", next(iter(matrices.values()))[..., :1])
        return xp.where(self.items.is_own[:, None], 1.0, slope)

    def _on_axes(self, variables: Variables, xp: Any = np) -> Any:
        slope = self.slopes(variables, xp)
        slope = slope * variables[SD][..., None, :] if SD in variables else slope
        return slope @ self.factors.root(variables, xp) if self.factors.correlated else slope

    def curves(self, variables: Variables, xp: Any = np) -> Any:
        """Return the response curves on independent axes, with any leading dimensions.

        Those are the axes of standard normal abilities, or for a `Stratum`'s view its group's.
        """
        matrices, slope = self._matrices(variables), self._on_axes(variables, xp)
        if xp is not np:
            return self.items.kernel_curves(xp, matrices, slope)
        curves = self.items.curves(matrices, slope)
        if MEAN not in variables:
            return curves
        return curves.shifted((self.slopes(variables) * variables[MEAN][..., None, :]).sum(axis=-1))

    def curves_on_factors(self, variables: Variables, xp: Any = np) -> Any:
        """Return the curves of built-in items, with the abilities themselves for axes."""
        return self.items.kernel_curves(xp, self._matrices(variables), variables["slope"])

    def curves_on_own_factors(self, variables: Variables) -> Any:
        slope = self.slopes(variables).sum(axis=-1, keepdims=True)
        return self.items.curves(self._matrices(variables), slope)

    def log_table(self, variables: Variables, node: Any) -> Any:
        """Return the symbolic outcomes x nodes table of log probabilities, for one factor."""
        import pytensor.tensor as pt

        from ...items.tables import symbolic_table

        matrices, slope = self._matrices(variables), self.slopes(variables, pt)
        return symbolic_table(self.items, matrices, slope, node, self.outcome_of)

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        if self.items.is_cumulative:  # such an item tells less than the logistic variate behind it
            squares = self.layout.value("slope", vector) ** 2 / 3
        else:
            variables = self.layout.constrain(vector)
            most = self.curves_on_own_factors(variables).most_information()
            squares = self.slopes(variables) ** 2 * most[:, None]
        squares = squares if by_factor else squares.sum(axis=1)
        return float(np.sort(squares, axis=0)[-self._longest :].sum(axis=0).max())

    def steepest(self, vectors: np.ndarray) -> np.ndarray:
        """Return the one of draws x elements that needs the finest rule for its integral."""
        if not self.items.is_cumulative:  # its information is dear, so judge the likeliest few
            sizes = (self.slopes(self.constrain(vectors)) ** 2).sum(axis=(1, 2))
            vectors = vectors[np.argsort(sizes)[-16:]]
        return max(vectors, key=self.most_information)

    def sharpest(self, draws: Variables) -> float:
        """Return the most that a person's responses tell along an axis, at any of some draws."""
        most = self.most_information(self.steepest(self.unconstrain(draws)))
        return most * float(np.max(draws.get(SD, 1))) ** 2

    @cached_property
    def _longest(self) -> int:
        return int(self.data.answered.max())

    def strata(self, persons: Responses) -> list[Stratum]:
        """Return the groups that some of `persons` belong to."""
        if not (own := self.population):
            return [Stratum(slice(None), self, dict)]
        members, found = own.members if persons is self.data else own.members_of(persons), []
        for group, rows in pd.RangeIndex(len(members.group)).groupby(members.group).items():
            view = partial(own.in_group, group=group, n_factors=self.n_factors)
            centred = members.covariates[rows] - own.centres[group] if own.names else None
            found.append(Stratum(rows.to_numpy(), self, view, centred))
        return found

    @property
    def pooled(self) -> Any:
        """The model of the reference population, whose variables are among this model's."""
        return self

    def graph(self, rule: Any, start: Variables | None = None) -> pm.Model:
        """Return the priors and likelihood, integrated by `rule`; with None, given abilities.

        With a `start` it is for users: PyMC begins there, and the responses can be replaced.
        """
        from .graph import build_graph

        return build_graph(self, rule, start)

    @property
    def graph_key(self) -> Hashable:
        """Equal for two models whose graphs differ only in their responses."""
        arrays = [self.outcome_of, *(at for at, _ in self.items.parts)]
        arrays += [
            np.asarray(a) for b in self.layout.blocks.values() for a in (b.position, b.fixed)
        ]
        arrays += [np.array(self.population.members.covariates.shape)] if self.population else []
        types = tuple(family.key for family in self.items.families)
        priors = tuple(self.declaration["priors"].items())
        return types, priors, self._identity, *((array.shape, array.tobytes()) for array in arrays)
