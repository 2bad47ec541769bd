"""The model of items of any types on normal abilities, and what methods and summaries ask."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd

from ...data.responses import Responses
from ...data.unordered import against_the_commonest
from ...items.bank_reader import read_items
from ...items.family import PROBIT_SCALE, Guess
from ...items.logistic import ASYMPTOTES
from ...parameters.blocks import Variables
from ...parameters.chain import STEP
from ...parameters.layout import SHARED
from ...population.forms import POOLED, refuse_unequal_forms
from ...population.normal import Population
from ...runtime.errors import InputError, listing
from ..base import is_rebuilding
from .arguments import among_fitted, typed_responses
from .declaration import DEFAULTS
from .fixed import RESCALE
from .guesses import USUAL_LOADING, Guesses
from .simulation import simulate
from .sizes import check_dense_items
from .structure import Structure

if TYPE_CHECKING:
    import pymc as pm

_LEAST_INFORMATION = 0.1  # about a factor: less is a reliability under 0.1
_REACH = 16.0

Data: TypeAlias = Responses | pd.DataFrame | np.ndarray
FactorArgument: TypeAlias = int | Mapping[str, Sequence[str]] | pd.DataFrame


class ItemModel(Structure):
    """A test whose items may be of any mix of types.

    Abilities are normal, and missing cells are skipped. A fit has the variables ``slope``
    (item, factor) and ``intercept`` (item, threshold), and those of ``guessing``, ``ceiling``,
    ``scoring`` and ``factor_correlation`` that the model has. A value that an item lacks is NaN.

    Parameters
    ----------
    data : Responses, DataFrame or array
    types : str, ItemType, mapping or list, optional
        One type for all items, or each item's: ``1pl``, ``2pl``, ``3pl``, ``4pl``, ``graded``,
        ``gpcm``, ``pcm``, ``grsm``, ``rsm``, ``nominal``, or an `ItemType`. An item that has none
        is ``2pl`` if it is binary, and otherwise ``graded``. The ``1pl``, ``pcm`` and ``rsm`` items
        of a factor all share one slope.
    factors, correlated, anchors
        As for `Graded`.
    priors : str or mapping, optional
        As for `Logistic`.
    ends : mapping, optional
        As for `Nominal`.
    population : str, optional
        A formula, such as ``"group + female + hisei"``, of the groups and covariates that the data
        were read with. Each term shifts the mean of ability, and each group also has its own SD.
        That adds ``group_mean`` and ``group_sd`` (group, factor), and ``coefficient`` (covariate,
        factor). Forms, and groups that took different items, are in the formula by default, unless
        they are the routes of a multistage test; ``"1"`` pools them.
    reference : label, optional
        The group that at covariates of 0 has a mean of 0 and an SD of 1. By default the largest.
    fixed : Bank, path or DataFrame, optional
        Its items keep their types and values, and set the scale. Every mean and SD is then free.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.datasets.bfi()[["N1", "N2", "N3"]].assign(N3=lambda frame: frame["N3"] > 3)
    >>> iz.ItemModel(data, {"N1": "gpcm", "N2": "gpcm", "N3": "2pl"})
    <ItemModel model of 2,800 persons and 3 items: 2 gpcm, 1 2pl>
    """

    name, family = "item-model", "items"
    takes_survey = True
    simulate = staticmethod(simulate)
    chosen_starts: Sequence[Variables] = ()  # if any, they replace the starts made from `guesses`

    def __init__(
        self,
        data: Data,
        types: Any = None,
        factors: FactorArgument = 1,
        *,
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str | None] | None = None,
        ends: Mapping[str, Sequence[Any]] | None = None,
        population: str | None = None,
        reference: Any = None,
        fixed: Any = None,
    ) -> None:
        key = data.key if isinstance(data, Responses) else {}
        bank = None if fixed is None else read_items(fixed)
        user = "" if self.name == ItemModel.name or self.has_dif else type(self).__name__
        self.data, kinds, bank = typed_responses(data, types, user, population, bank, priors)
        settled = self._declare_items(kinds, bank, ends, key)
        is_plain = population in (None, POOLED) and not bank
        self._declare_factors(among_fitted(factors, self.data), correlated, anchors, is_plain)
        settled |= self._declare_population(population, reference, bank)
        if population != POOLED and not is_rebuilding():
            refuse_unequal_forms(self.data, *self.population.members, bool(self.factors.anchors))
        self._declare_blocks(self._item_blocks())
        self.features = self._item_features() | self._population_features()
        self._declare_priors(priors)
        self.preferred_methods = ("ml",) * bool(self.features) + DEFAULTS[self.name].methods
        self.declaration |= settled
        if not user:  # a preset's own arguments give its types
            self.declaration["types"] = {item: f.key for item, f in self._family_of.items()}
        # Screening takes each nominal item as a binary one.
        unordered = np.flatnonzero(self.items.where(lambda family: not family.is_ordered))
        ranked = against_the_commonest(self.data, unordered)
        self._screen(self._assumptions(), self._cautions(), ranked)

    def on_usual_scale(self) -> Self:
        """Return the model whose variables are the standardised values."""
        starts = list(map(self.standardised, self.chosen_starts))
        return self.changed(origin=0.0, unit_of_ability=1.0, chosen_starts=starts)

    def _build_graph(self) -> pm.Model:
        # Users' own samplers get no check of the integral, so leave room for steep slopes.
        from ...integration.marginal.quadrature import rule_between
        from .graph import build_graph

        if self.is_far:
            raise InputError(f"A PyMC graph needs fixed items on the usual scale. {RESCALE}")
        self.data.refuse_survey("A PyMC graph")
        check_dense_items("A PyMC graph", len(self.data.items))
        level, start = 3 if self.n_factors == 1 else 2, self.oriented(self.starts()[0])
        rule = self.likelihood(grid=False).rule(start, level)
        if self.n_factors == 1 and not self.graph_population.is_standard:  # and for outlying groups
            rule = rule_between(-_REACH, _REACH, 4 + self.most_information(start), 2)
        return build_graph(self, rule, self.constrain(start))

    def starts(self, attempts: int | None = None) -> list[np.ndarray]:
        """Return vectors to start from, the most promising first. The best guess gets all tries.

        `attempts` is the number of tries, by default as many as the items' types ask for.
        """
        if self.chosen_starts:
            return [self.start_vector(variables) for variables in self.chosen_starts]
        guesses = self.guesses.solutions
        attempts = attempts or max(family.attempts for family in self.items.families)
        tries: list[Any] = [*guesses, *((*guesses[0], k) for k in range(1, attempts))]
        if not (self.fixed or self.items.unlocated or (means := self.guesses.tailoring) is None):
            tries.insert(0, (np.full((len(means), 1), USUAL_LOADING), np.eye(1), 0, means))
        return [self.start_vector(self.start_at(*guess)) for guess in tries]

    def start_vector(self, variables: Variables) -> np.ndarray:
        """Return a free vector near `variables` that the priors allow, in their likeliest signs."""
        mirrors = self.reflections(variables) if self.penalty.others else [variables]
        best = max(map(self.nearest, mirrors), key=lambda vector: self.penalty.at(vector)[0])
        return self.penalty.inside(best)

    def nearest(self, variables: Variables) -> np.ndarray:
        """Return a free vector near `variables`, which need not keep the model's restrictions."""
        return self.unconstrain(variables)

    def start_at(
        self,
        loading: np.ndarray,
        correlation: np.ndarray,
        attempt: int = 0,
        means: np.ndarray | None = None,
    ) -> Variables:
        """Return starting values with about these items x factors loadings.

        `means` has the mean ability of each item's persons, which by default is 0.
        """
        counts, values = self.data.counts, self.guesses.values
        if self.fixed:  # the bank says which way each factor runs, and its items need no counts
            known = self.fixed.values["slope"][:, : self.n_factors]
            signs = np.where(np.nansum(loading * known, axis=0) < 0, -1, 1)
            loading, correlation = loading * signs, correlation * np.outer(signs, signs)
            counts = counts + self.items.possible * self.fixed.rows[:, None]
        each = [
            family.start(Guess(loading[at], correlation, counts[at], values[at], attempt))
            for at, family in self.items.parts
        ]
        matrices = self.items.joined(each)
        if means is not None:
            matrices |= self.items.shifted(matrices, -matrices["slope"][:, 0] * means)
        variables = self._from_matrices(matrices)
        variables |= self.population.start(self.n_factors)
        variables["factor_correlation"] = correlation
        return self.constrain(self.layout.unconstrain(variables))  # guesses are standardised

    def simpler(self) -> Iterator[Any]:
        """Yield the models that this one contains: without its groups, and with one factor.

        A bank, or priors other than the usual ones, would leave their maxima not comparable.
        """
        if self.fixed or {*self.chosen_priors} - {*ASYMPTOTES}:
            return
        if self.has_dif:
            yield self.pooled
        elif self.population_blocks:
            yield self._redeclared(population=Population.standard(len(self.data.persons)))
        has_general = self.factors.correlated or self.factors.free.all(axis=0).any()
        if self.n_factors > 1 and has_general:
            guesses = Guesses(self.data, self.items, self.guesses.by_cells, 1, None, None)
            yield self.pooled._redeclared(guesses=guesses, factors=guesses.factors)

    def _redeclared(self, **parts: Any) -> Self:
        """Return the model with other factors or another population, and the same priors."""
        other = self.laid_out(chosen_starts=(), **parts)
        other._declare_priors({n: self.priors[n].text for n in self.chosen_priors})
        return other

    def free_directions(self, vector: np.ndarray) -> np.ndarray:
        """Return the directions x elements that only change the abilities' origin, unit or axes.

        The responses say nothing of these. Only the population's fixed mean and variance hold them,
        and each is so long that it has an information of about 1 a person.
        """
        if self.fixed or self.items.unlocated:
            return np.empty((0, len(vector)))
        here = self.constrain(vector)
        matrices, free = self._matrices(here), self.factors.free
        slope, moves = matrices["slope"], []
        for k, unit in product(range(self.n_factors), np.eye(self.n_factors, dtype=bool)):
            if unit[k]:
                moves.append(self.items.shifted(matrices, STEP * slope[:, k]))
            if not (free[:, [k]] & ~free[:, unit]).any() or self.factors.anchors:
                change = STEP * slope[:, [k]] * (unit & free) / np.sqrt(1 + unit[k])
                moves.append({"slope": slope + change})
        there = [self.unconstrain(here | self._from_matrices(move)) for move in moves]
        return (np.array(there) - self.unconstrain(here)) / STEP

    def draw_order(self) -> np.ndarray:
        """Return each element's turn for a random number."""
        return np.arange(self.layout.size)

    def items_of(self, mask: np.ndarray) -> str:
        """Name, for a message, the items that own some elements of the vector."""
        owners, is_shared = np.unique(self.layout.item[mask]), self.layout.item == SHARED
        items = listing(self.data.items[item] for item in owners[owners != SHARED])
        shared = np.unique(self.layout.variable[mask & is_shared])
        nouns = [self.layout.blocks[name].noun for name in shared]
        return " and ".join(filter(None, [items, *nouns]))

    def unidentified(self) -> str | None:
        if self.fixed:
            return None
        if self.n_factors > 1:
            reason = self.guesses.too_few_for_several
        elif all(family.equal_slopes for family in self.items.families):
            return None if self._longest > 1 else self.guesses.too_few_for_one(2)
        else:
            reason = self.guesses.too_few_for_one(3)
        sizes = self.items.possible.sum(axis=1)
        if reason or len(sizes) > 20 or self.item_size < (free := int(sizes.prod(dtype=float))):
            return reason
        return (
            f"{len(sizes)} {'binary ' * int(sizes.max() == 2)}items have {free - 1} free pattern "
            f"probabilities, too few to identify {self.item_size} parameters. Use fewer "
            "`parameters` or factors."
        )

    def collapsed(self, draws: Variables) -> list[str]:
        """Name the factors of which the responses say next to nothing."""
        slope = self.slopes(self.standardised(draws)).reshape(-1, *self.factors.free.shape)
        # A logistic variate has the information 1/3, and a cumulative item tells less.
        most = np.where(self.items.where(lambda f: f.is_softmax), self.items.possible.sum(1), 1) / 3
        squares = np.median(slope**2, axis=0) * most[:, None]
        information = np.sort(squares, axis=0)[-self._longest :].sum(axis=0)
        lost = np.array(self.factors.names)[information < _LEAST_INFORMATION]
        remedy = "Look for reversed or unrelated items" + ", or drop it" * (self.n_factors > 1)
        return [
            f"The factor {listing(lost)} has collapsed: its slopes are near zero, so its scores "
            f"and difficulties mean nothing. {remedy}."
        ] * bool(len(lost))

    @cached_property
    def _signed(self) -> dict[str, np.ndarray]:
        """For each variable that turns round with a factor, a column that marks its rows."""
        if self.fixed or any(family.signed is None for family in self.items.families):
            return {}
        names = [name for family in self.items.families for name in family.signed or ()]
        return {n: self.items.where(lambda f, n=n: n in f.signed)[:, None] for n in names}

    def orient(self, variables: Variables) -> Variables:
        """Map draws to one of the reflections that the likelihood cannot tell apart."""
        matrices = self._matrices(variables)
        each = [family.standard_form(view) for _, family, view in self.items.views(matrices)]
        standard, kept = self.items.joined(each, matrices), self.is_fixed[:, None]
        standard = {name: np.where(kept, matrices[name], x) for name, x in standard.items()}
        variables = variables | self._from_matrices(standard)
        if not self._signed:
            return variables
        if all(family.equal_slopes for family in self.items.families):
            total = variables["slope"].sum(axis=-2, keepdims=True)
            return self._reflect(variables, np.where(total < 0, -1, 1))
        loading = self.loadings(variables)
        for at, family in self.items.parts:
            if family.in_ability:  # its first signed variable stands in for a loading
                name = (family.signed or [""])[0]
                loading[..., at, :] = self._matrices(variables)[name][..., at, :1] if name else 0
        signs = self.guesses.signs(loading)
        if self.population_blocks:  # which even unlinked items share, so they turn together
            signs = np.where(signs.sum(axis=-2, keepdims=True) < 0, -1, 1)
        return self._reflect(variables, signs)

    def oriented(self, vector: np.ndarray) -> np.ndarray:
        """Return the vector in the usual signs, unless the optimisers' priors favour its own."""
        turned = self.unconstrain(self.orient(self.constrain(vector)))
        priors = getattr(self.penalty, "others", None)
        return vector if priors and priors.at(turned)[0] < priors.at(vector)[0] - 1e-6 else turned

    def reflections(self, variables: Variables) -> list[Variables]:
        """Return `variables`, and other values with the same likelihood."""
        ones = np.ones((1, self.n_factors))
        flips = [-ones, *(ones - 2 * np.eye(self.n_factors)[:, None] if self.n_factors > 1 else ())]
        return [variables, *(self._reflect(variables, signs) for signs in flips if self._signed)]

    def _reflect(self, variables: Variables, signs: np.ndarray) -> Variables:
        """Turn factors round by `signs`: (..., 1, factors), or with one perhaps (..., items, 1)."""
        matrices = self._matrices(variables)
        # Adding zero keeps a fixed slope from becoming -0.0.
        turned = {n: matrices[n] * np.where(at, signs, 1) + 0.0 for n, at in self._signed.items()}
        variables = variables | self._from_matrices(turned)
        variables |= {name: variables[name] * signs + 0.0 for name in self._signed_means}
        if self.factors.correlated:
            variables["factor_correlation"] = variables["factor_correlation"] * signs * signs.mT
        return variables

    @property
    def _signed_means(self) -> list[str]:
        return [block.name for block in self.population_blocks if block.name != "group_sd"]

    def priors_orient(self) -> bool:
        """Whether the priors tell the reflections apart, or may do so."""
        if self.graph_priors:
            return True
        both = np.outer([1, -1], np.geomspace(0.01, 30, 50))
        names = [*self._signed, *self._signed_means]
        return any(not np.allclose(*self.priors[name].log_density(both)) for name in names)

    def loadings(self, variables: Variables) -> np.ndarray:
        """Return the (..., items, factors) standardised slopes (Liu, 2015, equation 4.6)."""
        variables = self.standardised(variables)
        return self.slopes(variables) / self.variate_sd(variables)

    def variate_sd(self, variables: Variables) -> np.ndarray:
        """Return the (..., items, 1) SD of the nearly normal variate behind a cumulative item."""
        variance = (self._on_axes(variables) ** 2).sum(axis=-1, keepdims=True)
        return np.sqrt(variance + PROBIT_SCALE**2)

    def derive(self, variables: Variables) -> Variables:
        """Return the other parameterisations that summaries report."""
        steepness = self._on_axes(variables)
        if self.n_factors > 1:
            steepness = np.sqrt((steepness**2).sum(axis=-1, keepdims=True))
        views = self.items.views(self._matrices(variables))
        with np.errstate(divide="ignore", invalid="ignore"):
            found = self.items.joined([f.derive(v, steepness[..., at, :]) for at, f, v in views])
        # Only a cumulative item has a normal variate behind it.
        has_one = self.items.where(lambda family: family.has("loading"))
        found["loading"] = np.where(has_one[:, None], self.loadings(variables), np.nan)
        if "standard_threshold" in self.derived:  # Liu (2015), with the sign of Table 4.1
            standard = self.standardised(variables)
            ratio = -self._matrices(standard)["intercept"] / self.variate_sd(standard)
            found["standard_threshold"] = np.where(has_one[:, None], ratio, np.nan)
        return self._from_matrices({name: found[name] for name in self.derived})

    def estimated(self, name: str) -> np.ndarray | None:
        """Return which entries of a variable a summary has rows for, or None for all that exist."""
        block = self.layout.blocks.get(name)
        if block and name != "intercept":
            return block.is_free
        if self.fixed and self.dims.get(name, ("",))[0] == "item":
            shape = [len(self.coords[dim]) for dim in self.dims[name]]
            is_new = np.broadcast_to(~self.fixed.rows, shape[::-1]).T
            return is_new & self.factors.free if name == "loading" else is_new
        return self.factors.free if name == "loading" else None

    def inferred_from_draws(self, method: str) -> tuple[str, ...]:
        """Return the variables whose errors after an optimiser come from its draws."""
        return ()

    def category_at(self, name: str, where: dict[str, Any]) -> Any:
        """Return the label of the category at these coordinates of a variable, or None."""
        if (number := where.get("threshold", where.get("category"))) is None:
            return None
        labels, family = self.data.categories[where["item"]], self._family_of[where["item"]]
        return labels[number] if number < len(labels) and family.has(name) else None

    def parted(self, draws: Variables) -> Variables:
        """Separate equal intercepts, so that every category keeps a positive probability."""
        blocks = self.layout.blocks
        return draws | {name: blocks[name].parted(draws[name]) for name in blocks if name in draws}

    def centre(self, draws: Variables) -> Variables:
        """Return the medians; but the mean of correlations, which stays positive definite."""
        return {
            name: (np.mean if name == "factor_correlation" else np.median)(values, axis=0)
            for name, values in draws.items()
        }

    def __repr__(self) -> str:
        if "types" not in self.declaration:
            return super().__repr__()
        counts = Counter(family.name for family in self._family_of.values())
        return f"{super().__repr__()[:-1]}: {', '.join(f'{n} {k}' for k, n in counts.items())}>"
