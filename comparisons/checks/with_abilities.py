"""Fits with abilities, as subjects of the checks."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ...posteriors.fitted import Fitted
from ...posteriors.items.populations import Measured, measured
from ...posteriors.rasch.estimates import RaschEstimates
from ...zoo.integration.abilities.rules import NormalRule, normal_rule
from ...zoo.items.curves import Curves
from ...zoo.parameters.chain import STEP
from ...zoo.runtime.cores import chunks
from .item_fit import Part
from .subject import Derivatives, Nodes, Subject

_CHUNK_VALUES = 2**21
_EM_STEPS, _EM_PERSONS = 15, 2000


class WithAbilities(Subject):
    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        model, owners = self.model, self.model.layout.item
        self.measured = measured(fitted, self.data)
        self.rows = [stratum.rows for stratum in self.measured]
        self.must_rise = model.items.where(lambda family: family.must_rise)
        self.must_rise |= np.isin(self.data.items, list(self.data.key))
        self.n_item_parameters = np.bincount(owners[owners >= 0], minlength=len(self.must_rise))
        self.n_parameters, self.fits_sum_scores = len(owners), len(self.rows) > 1

    def _rules(self, n_points: int) -> list[NormalRule]:
        return [normal_rule(len(s.axes), s.information, n_points) for s in self.measured]

    def at_estimate(self, n_points: int) -> list[Nodes]:
        strata = zip(self.measured, self._rules(n_points), strict=True)
        return [Nodes(stratum.probabilities(node), weight) for stratum, (node, weight) in strata]

    def at_draws(self, most: int, n_points: int) -> Iterator[list[Nodes]]:
        draws, rules = self.fitted.draws(most), self._rules(n_points)
        strata = [model.curves(view(draws)) for _, model, view, _ in self._strata]
        for number in range(len(strata[0].slope)):
            at_draw = zip((curves.at(number) for curves in strata), rules, strict=True)
            yield [Nodes(c.probabilities(c.slope @ node), weight) for c, (node, weight) in at_draw]

    @cached_property
    def _strata(self) -> list:
        return self.model.strata(self.data)

    @cached_property
    def _local(self) -> list[sparse.csr_array]:
        """Each stratum's derivatives of the items' local parameters, by central differences."""
        centre = self.model.unconstrain(self.fitted.centre())
        ends = [self.model.constrain(centre + way * np.eye(len(centre))) for way in (STEP, -STEP)]
        found = []
        for _, model, view, _ in self._strata:
            up, down = (np.nan_to_num(model.curves(view(end)).local()) for end in ends)
            found.append(sparse.csr_array((up - down).reshape(len(centre), -1).T / (2 * STEP)))
        return found

    def derivatives(self, stratum: int, n_points: int) -> Iterator[Derivatives]:
        curves, (node, weight) = self.measured[stratum].curves, self._rules(n_points)[stratum]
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
        difficulty = np.nan_to_num(values["difficulty"]) * (length - 1) / length
        (mean, sd), ones = (0.0, 1.0), np.ones((len(known), 1))
        sample = cells.of(everyone[:: 1 + len(everyone) // _EM_PERSONS])
        for _ in range(_EM_STEPS + 1):
            cut = np.c_[np.inf * ones, mean - difficulty, -np.inf * ones]
            curves = Curves(sd * ones, cut, ones[:, :0], ones[:, :0])
            scale = np.array([[sd]]), np.array([mean]), data.answered.max() * sd**2 / 4
            stratum = Measured(everyone, cells, curves, np.tile(True, (len(known), 2)), *scale)
            part = Part.of(stratum._replace(cells=sample))
            mass = sum(posterior.sum(axis=0) for *_, posterior in part.posteriors())
            ability = mean + sd * stratum.rule().node[0]
            mean = np.average(ability, weights=mass)
            sd = max(np.sqrt(np.average((ability - mean) ** 2, weights=mass)), 0.05)
        self.measured, self.rows = [stratum], [everyone]
        self.n_item_parameters, self.must_rise = np.ones(len(known), int), np.ones(len(known), bool)
