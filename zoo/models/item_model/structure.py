"""What follows from an item model's declaration: its curves and its likelihood.

Its *variables* are named arrays, as users see them. Its free *vector* holds the same values, flat
and unconstrained, as optimisers see them. `layout` maps one to the other. The kernels are
imported at first use, as they take seconds to load and declaring a model needs none.

With fixed items on a scale such as 500/100, the variables are on that scale, while the layout and
the vector hold *standardised* values, for the abilities ``(ability - origin) / unit``. So starts,
bounds, default priors and quadrature are always those of the usual scale.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...data.responses import Cells, Responses
from ...parameters.blocks import Block, Variables, numbered
from ...parameters.penalty import Penalty
from ...population.normal import MEAN, SD, Population
from .declaration import Declaration
from .fixed import DRIFT, IN_UNITS, Fixed

if TYPE_CHECKING:
    from ...integration.likelihood import Likelihood
    from ...integration.marginal.patterns import Packed

_LEAST_SPAN = 0.01  # between an item's asymptotes


class Stratum(NamedTuple):
    """The persons of one group, with what gives their curves on its own standard normal axes."""

    rows: Any  # their positions, or a slice of everyone
    model: Structure
    view: Callable[[Variables], Variables]  # from the whole model's draws to those of `model`
    covariates: np.ndarray | None = None  # persons x columns, less the group's means


class Structure(Declaration):
    """The part of `ItemModel` that turns values of its variables into probabilities."""

    def with_items_at(self, variables: Variables, population: Population, data: Responses) -> Self:
        """Return the model of another population and `data`, with the items at these values."""
        values = self._matrices(self.standardised(variables))
        fixed = Fixed(np.ones(len(data.items), bool), values)
        other = self.laid_out(data=data, fixed=fixed, population=population, penalty=Penalty())
        for cached in () if data is self.data else ("packed", "_longest"):
            vars(other).pop(cached, None)
        return other

    def with_drift(self) -> Self:
        """Return the model in which each fixed item's difficulty may move, by `DRIFT`."""
        other = self.laid_out(Block(DRIFT, ("item",), numbered(self.is_fixed), 0.0))
        other.penalty = other._penalty()
        return other

    @property
    def cells(self) -> Cells:
        """The responses, with their items numbered as the rows of `outcome_of`."""
        return self.data.cells

    @cached_property
    def packed(self) -> Packed:
        from ...integration.marginal.patterns import pack

        return pack(self.cells, self.outcome_of)

    def likelihood(self, persons: np.ndarray | None = None, grid: bool = True) -> Likelihood:
        """Return the marginal likelihood of some of the persons, by position, or of all."""
        from ...integration.choice import likelihood_of

        return likelihood_of(self, persons, grid)

    def constrain(self, vectors: np.ndarray) -> Variables:
        """Return the variables of free vectors, which lie along the last axis."""
        return self.on_banks_scale(self.layout.constrain(vectors))

    def unconstrain(self, variables: Variables) -> np.ndarray:
        """Return the free vectors, as the inverse of `constrain`."""
        return self.layout.unconstrain(self.standardised(variables))

    def standardised(self, variables: Variables) -> Variables:
        unit = self.unit_of_ability
        return self._rescaled(variables, 1 / unit, -self.origin / unit)

    def on_banks_scale(self, standardised: Variables) -> Variables:
        return self._rescaled(standardised, self.unit_of_ability, self.origin)

    def _rescaled(self, variables: Variables, unit: Any, origin: Any) -> Variables:
        if not self.is_far:
            return variables
        found = variables | {name: variables[name] * unit for name in variables.keys() & IN_UNITS}
        found |= {"group_mean": found["group_mean"] + origin} if "group_mean" in found else {}
        moved = self.items.rescaled(self._matrices(variables), unit, origin)
        return found | self._from_matrices(moved)

    def line(self, factor: int) -> tuple[float, float]:
        """Return one factor's origin and unit."""
        return (self.origin[factor], self.unit_of_ability[factor]) if self.is_far else (0.0, 1.0)

    def _matrices(self, variables: Variables) -> Variables:
        """Return the items' variables as the families take them, as (..., items, columns)."""
        found = {
            name: variables[name] if len(dims) > 1 else variables[name][..., None]
            for name, dims in self.dims.items()
            if dims[0] == "item" and name in self.layout.blocks and name in variables
        }
        if self.fixed and DRIFT in found:
            term = -found[DRIFT][..., 0] * self.fixed.steepness()
            found |= self.items.shifted(found, term)
        return found

    def _from_matrices(self, matrices: Variables) -> Variables:
        known = {name: self.dims[name] for name in matrices if name in self.dims}
        return {n: matrices[n] if len(d) > 1 else matrices[n][..., 0] for n, d in known.items()}

    def slopes(self, variables: Variables, xp: Any = np) -> Any:
        """Return the (..., items, factors) slopes, with 1 for a type that is written in ability."""
        if not self.items.in_ability.any():
            return variables["slope"]
        matrices = self._matrices(variables)
        slope = matrices.get("slope", next(iter(matrices.values()))[..., :1])
        return xp.where(self.items.in_ability[:, None], 1.0, slope)

    def _on_axes(self, variables: Variables, xp: Any = np) -> Any:
        slope = self.slopes(variables, xp)
        slope = slope * variables[SD][..., None, :] if SD in variables else slope
        return slope @ self.factors.root(variables, xp) if self.factors.correlated else slope

    def curves(self, variables: Variables, xp: Any = np) -> Any:
        """Return the response curves on independent axes, with any leading dimensions.

        Those are the axes of standard normal abilities, or for a `Stratum`'s view its group's.
        """
        curves = self.items.curves(self._matrices(variables), self._on_axes(variables, xp), xp)
        if MEAN not in variables:
            return curves
        return curves.shifted((self.slopes(variables) * variables[MEAN][..., None, :]).sum(axis=-1))

    def curves_on_factors(self, variables: Variables, xp: Any = np) -> Any:
        """Return the curves with the abilities themselves for axes."""
        return self.items.curves(self._matrices(variables), self.slopes(variables, xp), xp)

    def curves_on_one_factor(self, variables: Variables) -> Any:
        slope = self.slopes(variables).sum(axis=-1, keepdims=True)
        return self.items.curves(self._matrices(variables), slope)

    @property
    def levels_off(self) -> bool:
        """Whether asymptotes give a person's likelihood long tails."""
        return any(self.layout.has_ends) or any(f.levels_off for f in self.items.families)

    def allows(self, vector: np.ndarray) -> bool:
        if "guessing" not in self.layout.blocks:
            return True
        variables = self.constrain(vector)
        ceiling = np.nan_to_num(variables.get("ceiling", 1), nan=1)
        return bool(np.nanmin(ceiling - variables["guessing"]) >= _LEAST_SPAN)

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        """Return about the most that a person's responses tell, at any of (..., element)."""
        if self.items.is_cumulative:  # such an item tells less than the logistic variate behind it
            squares = self.layout.value("slope", vector) ** 2 / 3
        elif vector.ndim > 1:
            return max(self.most_information(draw, by_factor) for draw in vector)
        else:
            variables = self.layout.constrain(vector)
            most = self.curves_on_one_factor(variables).most_information()
            squares = self.slopes(variables) ** 2 * most[:, None]
        squares = squares if by_factor else squares.sum(axis=-1, keepdims=True)
        return float(np.sort(squares, axis=-2)[..., -self._longest :, :].sum(axis=-2).max())

    def steepest(self, vectors: np.ndarray) -> np.ndarray:
        """Return the one of draws x elements that needs the finest rule for its integral."""
        if not self.items.is_cumulative:  # information is expensive, so take the steepest few
            sizes = (self.slopes(self.layout.constrain(vectors)) ** 2).sum(axis=(1, 2))
            vectors = vectors[np.argsort(sizes)[-16:]]
        else:
            batches = np.array_split(vectors, 1 + len(vectors) // 32)
            vectors = max(batches, key=self.most_information)
        return max(vectors, key=self.most_information)

    def sharpest(self, draws: Variables) -> float:
        """Return the most that a person's responses tell along an axis, at any of some draws."""
        most = self.most_information(self.steepest(self.unconstrain(draws)))
        return most * float(np.max(draws[SD] / self.unit_of_ability if SD in draws else 1)) ** 2

    @cached_property
    def _longest(self) -> int:
        return int(self.data.answered.max())

    def strata(self, persons: Responses) -> list[Stratum]:
        """Return the groups that some of `persons` belong to."""
        if (population := self.population).is_standard:
            return [Stratum(slice(None), self, dict)]
        members = population.members if persons is self.data else population.members_of(persons)
        found = []
        for group, rows in pd.RangeIndex(len(members.group)).groupby(members.group).items():
            view = partial(population.in_group, group=group, n_factors=self.n_factors)
            covariates = members.covariates[rows]
            centred = covariates - population.centres[group] if population.names else None
            found.append(Stratum(rows.to_numpy(), self, view, centred))
        return found

    @property
    def pooled(self) -> Any:
        """The model of the reference population, whose variables are among this model's."""
        return self

    @property
    def graph_population(self) -> Population:
        """The population of the graph's abilities."""
        return self.population

    @property
    def graph_key(self) -> Hashable:
        """Equal for two models whose graphs differ only in their responses."""
        arrays = [self.outcome_of, *(at for at, _ in self.items.parts)]
        for block in self.layout.blocks.values():
            arrays += [block.position, np.asarray(block.fixed)]
        if not self.population.is_standard:
            arrays.append(np.array(self.population.members.covariates.shape))
        if gaps := self.population.gaps:
            arrays.append(np.append(gaps.columns, gaps.share.shape))
        types = tuple(family.key for family in self.items.families)
        priors = tuple(self.declaration["priors"].items())
        return types, priors, self._identity, *((array.shape, array.tobytes()) for array in arrays)
