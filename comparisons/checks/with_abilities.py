"""Fits with abilities, as subjects of the checks."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.linalg import cholesky, inv
from scipy import sparse
from scipy.special import softmax

from ...posteriors.fitted import Fitted
from ...posteriors.items.populations import Measured, measured, scale_of
from ...posteriors.rasch.estimates import RaschEstimates
from ...posteriors.rasch.scale import normal_population
from ...zoo.data.forms import forms_of, is_in_booklets
from ...zoo.integration.abilities.rules import NormalRule, normal_rule
from ...zoo.items.curves import Curves
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.blocks import Variables
from ...zoo.parameters.chain import STEP
from ...zoo.runtime.cores import chunks
from .subject import Derivatives, Nodes, Subject, of_items

_CHUNK_VALUES = 2**21
_FEWEST_IN_A_BOOKLET, _MOST_BOOKLETS = 100, 30
_EM_PERSONS = 2000
_FEWEST_FOR_A_LATTICE, _REACH = 2**14, 5.8  # which is then far more accurate than random points


class _Stratum:
    """With covariates, its abilities are a mixture of its persons' priors.

    That mixture keeps the shape that it has at the estimate. Other coefficients only change its
    mean and covariance, which is an affine map of the nodes.
    """

    def __init__(self, persons: Measured, model: ItemModel, view: Callable, items: Any) -> None:
        self.persons, self.model, self.view, self.rule = persons, model, view, cache(self._rule)
        self.items = items

    def _rule(self, n_points: int) -> NormalRule:
        size, offset = len(self.persons.axes), self.persons.offset
        if size <= 2:
            return self.persons.rule() if n_points == 0 else self.rule(0)  # a grid, made once
        if size == 3 and offset is None and n_points >= _FEWEST_FOR_A_LATTICE:
            line = np.linspace(-_REACH, _REACH, round((n_points * 6 / np.pi) ** (1 / 3)))
            node = np.reshape(np.meshgrid(line, line, line), (3, -1))
            node = node[:, (node**2).sum(axis=0) <= _REACH**2]
            return NormalRule(node, softmax(-(node**2).sum(axis=0) / 2))
        node, weight = normal_rule(size, self.persons.information, n_points)
        if offset is not None:  # opposite points share a person's prior
            half, (mean, covariance) = len(weight) // 2, self.persons.moments()
            node = node + np.tile(offset[np.arange(half) * len(offset) // half].T, 2)
            stretch = cholesky(covariance) @ inv(cholesky(np.cov(node, ddof=0)))
            node = mean[:, None] + stretch @ (node - node.mean(axis=1, keepdims=True))
        return NormalRule(node, weight)

    def _at(self, draws: Variables) -> tuple[Any, np.ndarray, np.ndarray]:
        """Return the draws' curves, and the matrices and vectors that move the nodes."""
        curves = self.model.curves(draws := self.view(draws)).at(slice(None), self.items)
        mean, covariance = self.persons.moments()
        stretch = np.tile(np.eye(len(mean)), (len(curves.slope), 1, 1))
        if (x := self.persons.covariates) is None:
            return curves, stretch, 0 * stretch[:, 0]
        effects = draws["coefficient"] @ inv(scale_of(self.model.factors.root, draws)[0]).mT
        between = effects.mT @ np.atleast_2d(np.cov(x.T, ddof=0)) @ effects
        stretch = cholesky(stretch + between) @ inv(cholesky(covariance))
        return curves, stretch, x.mean(axis=0) @ effects - stretch @ mean

    def at_draws(self, draws: Variables, n_points: int) -> Iterator[Nodes]:
        (curves, stretch, shift), (node, weight) = self._at(draws), self.rule(n_points)
        for k, slope in enumerate(curves.slope):
            term = slope @ (stretch[k] @ node + shift[k, :, None])
            yield Nodes(curves.at(k).probabilities(term), weight)

    def local(self, draws: Variables) -> np.ndarray:
        """Return the draws x items x local parameters that give the same on unmoved nodes."""
        curves, stretch, shift = self._at(draws)
        local = curves.shifted((curves.slope @ shift[..., None])[..., 0]).local()
        local[..., : shift.shape[1]] = curves.slope @ stretch
        return np.nan_to_num(local)


def _booklets(group: Measured) -> Iterator[Measured]:
    """Yield the persons of each common set of items, and then any others."""
    each = [form.persons for form in forms_of(group.cells, _FEWEST_IN_A_BOOKLET, _MOST_BOOKLETS)]
    for some in [*each, np.setdiff1d(np.arange(len(group.rows)), np.concatenate([[], *each]))]:
        if len(some) and group.covariates is not None:
            rows, cells, x = group.rows[some], group.cells.of(some), group.covariates[some]
            yield group._replace(rows=rows, cells=cells, covariates=x, weight=None)


class WithAbilities(Subject):
    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        model, owners = self.model, self.model.layout.item
        self.measured = measured(fitted, self.data)
        self.must_rise = model.items.where(lambda family: family.must_rise)
        self.must_rise |= np.isin(self.data.items, list(self.data.key))
        # Sum scores tell of one slope, and of an asymptote little that its prior does not.
        is_slope = model.layout.holds("slope")
        is_seen = ~model.layout.holds("guessing", "ceiling") | model.penalty.is_flat()
        slopes, others = (
            np.bincount(owners[mask & (owners >= 0)], minlength=len(self.must_rise))
            for mask in (is_slope, is_seen & ~is_slope)
        )
        self.n_item_parameters = np.minimum(slopes, 1) + others
        # Who got which booklet may follow from the covariates, so each is then a stratum.
        by_form = bool(model.covariates) and is_in_booklets(self.data)
        groups = zip(self.measured, model.strata(self.data), strict=True)
        self._strata = [
            _Stratum(part, within, view, self.items)
            for group, (_, within, view, _) in groups
            for part in (_booklets(group) if by_form else [group])
        ]
        self.rows = [stratum.persons.rows for stratum in self._strata]
        self.n_parameters, self.fits_sum_scores = len(owners), len(self.rows) > 1

    def shortened(self) -> Self:
        items = (other := super().shortened()).items
        other._strata = [
            _Stratum(of_items(s.persons, items), s.model, s.view, items) for s in self._strata
        ]
        return other

    def at_estimate(self, stratum: int, n_points: int) -> Nodes:
        node, weight = self._strata[stratum].rule(n_points)
        return Nodes(self._strata[stratum].persons.probabilities(node), weight)

    def at_draws(self, most: int, n_points: int) -> Iterator[list[Nodes]]:
        draws = self.fitted.draws(most)
        return map(list, zip(*(s.at_draws(draws, n_points) for s in self._strata), strict=True))

    @cached_property
    def _local(self) -> list[sparse.csr_array]:
        """Each stratum's derivatives of the items' local parameters, by central differences."""
        centre, owner = self.model.unconstrain(self.fitted.centre()), self.model.layout.item
        items = np.arange(len(self.model.data.items))[self.items]
        moving, found = np.flatnonzero((owner < 0) | np.isin(owner, items)), []
        for some in chunks(len(moving), _CHUNK_VALUES // len(centre)):
            steps = STEP * (moving[some, None] == np.arange(len(centre)))
            up, down = self.model.constrain(centre + steps), self.model.constrain(centre - steps)
            changes = (stratum.local(up) - stratum.local(down) for stratum in self._strata)
            found.append([sparse.csr_array(by.reshape(len(steps), -1).T) for by in changes])
        return [sparse.hstack(parts, "csr") / (2 * STEP) for parts in zip(*found, strict=True)]

    def derivatives(self, stratum: int, n_points: int) -> Iterator[Derivatives]:
        curves = self._strata[stratum].persons.curves
        node, weight = self._strata[stratum].rule(n_points)
        (n_items, size), local = self.data.counts.shape, self._local[stratum]
        each_category = np.tile(np.eye(size), (n_items, 1, 1))
        for some in chunks(len(weight), _CHUNK_VALUES // (local.shape[0] * size)):
            term = curves.slope @ node[:, some]
            by_slope = curves.by_term(term)[:, None] * node[:, None, some]
            by_shape = curves.by_shape(term, each_category).swapaxes(1, 2)
            nodes = Nodes(curves.probabilities(term), weight[some])
            yield Derivatives(nodes, np.concatenate([by_slope, by_shape], axis=1), local)


class OfRasch(Subject):
    """The items that have finite estimates, with a normal population fitted to them."""

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        data, table = self.data, RaschEstimates(fitted).table(0.95)
        values = self.model.split(table["estimate"].where(~table["flag"]).to_numpy(float))
        known, everyone = ~np.isnan(values["difficulty"]), np.arange(len(data.persons))
        cells = data.cells.where(known[data.cells.item])
        length = max(np.diff(cells.start)[data.answered > 0].mean(), 2)
        # Joint estimates lie too far out by about one part in the test's length (Wright, 1988).
        difficulty, is_free = values["difficulty"], ~self.model.is_fixed[len(everyone) :]
        is_free &= fitted.method != "cml"
        middle = np.nanmean(difficulty) if self.model.fixed else 0
        difficulty = difficulty - is_free * (difficulty - middle) / length
        sample = cells.of(everyone[:: 1 + len(everyone) // _EM_PERSONS])
        mean, sd = normal_population(sample, values["ability"], difficulty)
        ones, possible = np.ones((len(known), 1)), np.tile(True, (len(known), 2))
        cut = np.c_[np.inf * ones, mean - np.nan_to_num(difficulty), -np.inf * ones]
        curves = Curves(sd * ones, cut, ones[:, :0], ones[:, :0])
        scale = np.array([[sd]]), np.array([mean]), data.answered.max() * sd**2 / 4
        self.measured, self.rows = [Measured(everyone, cells, curves, possible, *scale)], [everyone]
        self.n_item_parameters, self.must_rise = np.ones(len(known), int), np.ones(len(known), bool)
