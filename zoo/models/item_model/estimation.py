"""What methods ask of an item model: its graph, starts, identification and signs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...items.family import PROBIT_SCALE, Guess
from ...items.logistic import ASYMPTOTES
from ...parameters.blocks import Variables
from ...parameters.chain import STEP
from ...parameters.layout import SHARED
from ...population.normal import Population
from ...runtime.errors import InputError, listing

if TYPE_CHECKING:
    import pymc as pm

from .fixed import RESCALE
from .guesses import USUAL_LOADING
from .sizes import check_dense_items
from .structure import Structure

_LEAST_INFORMATION = 0.1  # about a factor: less is a reliability under 0.1
_REACH = 16.0


class Estimation(Structure):
    """The part of `ItemModel` that methods use."""

    chosen_starts: Sequence[Variables] = ()  # if any, they replace the starts made from `guesses`

    def on_usual_scale(self) -> Self:
        """Return the model whose variables are the standardised values."""
        other = copy(self)
        other.origin, other.unit_of_ability = 0.0, 1.0
        other.chosen_starts = list(map(self.standardised, self.chosen_starts))
        return other

    def graph(self, rule: Any, start: Variables | None = None) -> pm.Model:
        """Return the priors and likelihood, integrated by `rule`; with None, given abilities.

        With a `start` it is for users: PyMC begins there, and the responses can be replaced.
        """
        from .graph import build_graph

        return build_graph(self, rule, start)

    def _build_graph(self) -> pm.Model:
        # Users' own samplers get no check of the integral, so leave room for steep slopes.
        from ...integration.marginal.quadrature import rule_between

        if self.is_far:
            raise InputError(f"A PyMC graph needs fixed items on the usual scale. {RESCALE}")
        self.data.refuse_survey("A PyMC graph")
        check_dense_items("A PyMC graph", len(self.data.items))
        level, start = 3 if self.n_factors == 1 else 2, self.oriented(self.starts()[0])
        rule = self.likelihood(grid=False).rule(start, level)
        if self.n_factors == 1 and not self.graph_population.is_standard:  # and for outlying groups
            rule = rule_between(-_REACH, _REACH, 4 + self.most_information(start), 2)
        return self.graph(rule, self.constrain(start))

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
            other = copy(self)
            other.population = Population.standard(len(self.data.persons))
            yield other._redeclared()
        has_general = self.factors.correlated or self.factors.free.all(axis=0).any()
        if self.n_factors > 1 and has_general:
            other = copy(self.pooled)
            other.guesses = type(self.guesses)(self.data, self.items, 1, None, None)
            other.factors = other.guesses.factors
            yield other._redeclared()

    def _redeclared(self) -> Self:
        """Lay out the parameters again, after a change to the factors or the population."""
        self.chosen_starts = ()
        self._declare_blocks([*self._item_blocks(), *self.population_blocks])
        self._declare_priors({n: self.priors[n].text for n in self.chosen_priors})
        return self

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
                moves.append(
                    {"slope": slope + STEP * slope[:, [k]] * (unit & free) / np.sqrt(1 + unit[k])}
                )
        there = [self.unconstrain(here | self._from_matrices(move)) for move in moves]
        return (np.array(there) - self.unconstrain(here)) / STEP

    def draw_order(self) -> np.ndarray:
        """Return each element's turn for a random number."""
        return np.arange(self.layout.size)

    def items_of(self, mask: np.ndarray) -> str:
        """Name, for a message, the items that own some elements of the vector."""
        owners, is_shared = np.unique(self.layout.item[mask]), self.layout.item == SHARED
        items = listing(self.data.items[item] for item in owners[owners != SHARED])
        nouns = [
            self.layout.blocks[n].noun for n in np.unique(self.layout.variable[mask & is_shared])
        ]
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

    def loadings(self, variables: Variables) -> np.ndarray:
        """Return the (..., items, factors) standardised slopes (Liu, 2015, equation 4.6)."""
        variables = self.standardised(variables)
        return self.slopes(variables) / self.variate_sd(variables)

    def variate_sd(self, variables: Variables) -> np.ndarray:
        """Return the (..., items, 1) SD of the nearly normal variate behind a cumulative item."""
        variance = (self._on_axes(variables) ** 2).sum(axis=-1, keepdims=True)
        return np.sqrt(variance + PROBIT_SCALE**2)

    @cached_property
    def _signed(self) -> dict[str, np.ndarray]:
        """For each variable that turns round with a factor, a column that marks its rows."""
        if self.fixed or any(family.signed is None for family in self.items.families):
            return {}
        names = dict.fromkeys(
            name for family in self.items.families for name in family.signed or ()
        )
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
        turned = {
            n: matrices[n] * np.where(rows, signs, 1) + 0.0 for n, rows in self._signed.items()
        }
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
