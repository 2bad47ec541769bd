"""Items that work differently by group (Li, 2022, equations 4.2 and 4.9; Cho, 2020, IV.14).

No data can tell a group's mean from its effects on the intercepts, nor its SD from those on the
slopes. Without anchors the free vector settles that by holding them at 0 and 1, and the methods
then move each estimate and draw to where the effects are sparse.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ...data.readers.read import read_grouped
from ...data.responses import Cells, Responses
from ...data.screening import Assumptions
from ...items.family import PROBIT_SCALE
from ...items.logistic import ASYMPTOTES
from ...items.mixed_types import MixedTypes, type_of
from ...parameters.blocks import Block, Variables, numbered
from ...parameters.penalty import Penalty
from ...population.factors import positions
from ...population.formula import GROUP, names_in, terms_of
from ...population.groups import Grouping
from ...population.normal import SD_LIMIT, EveryMeanFree, Population
from ...runtime.errors import InputError, listing, one_of
from ..item_model.fixed import RESCALE
from ..item_model.model import Data, FactorArgument, ItemModel
from ..item_model.sizes import check_dense_items
from ..item_model.structure import Stratum
from ..methods import Feature
from .effects import CONSTANT_SD, FEWEST_COMMON, NAMES, Effects
from .simulation import simulate
from .within import OF_GROUPS, Groups, Standardised, WithinGroups, untied

if TYPE_CHECKING:
    from ...integration.groups import GroupedLikelihood


class DIF(ItemModel):
    """Items whose term in a group is dif[item, group] + slope * exp(slope_dif) . ability.

    For a binary item, logit P(Y = 1) is its intercept plus that term; all the thresholds of any
    other move together. Abilities are normal in each group, and standard normal in the reference,
    whose effects are zero. Missing cells are skipped. A fit has the items' variables, ``dif`` and
    any ``slope_dif`` (item, group), ``group_mean`` and ``group_sd`` (group, and with several
    factors factor), and any ``factor_correlation``. An effect that is not estimable is NaN.

    Parameters
    ----------
    data : Responses, DataFrame or array
    reference : label, optional
        By default the largest group, or of several such the first in sorted order.
    equal_variance : bool
        Hold every ``group_sd`` at 1.
    group : str or list, optional
        The column of group labels, or the labels. Not needed if `data` was read with its groups,
        or has a column named ``group``.
    anchors : list of str, optional
        Items that are known to have no DIF. The default method is then ``ml``.
    factors : mapping or DataFrame, optional
        Each factor's items, as for `Graded`, and so is `correlated`. By default, one factor.
    priors : mapping, optional
        As in ``{"group_sd": "LogNormal(0, 0.3)"}``, for every method but ``gvem``.
    types : str, mapping or list, optional
        As for `ItemModel`: by default the 2PL, or graded for more than two categories.
    effects : {"intercept", "both"}
        With "both", the slopes may differ by group too.
    ends : mapping, optional
        As for `Nominal`.
    population : str, optional
        A formula of covariates that shift the mean of ability beside the groups, as for
        `ItemModel`. That adds ``coefficient``.
    fixed : Bank, path or DataFrame, optional
        Its items keep their values in the reference group, and set the scale, so that group's mean
        and SD are free too. They may have effects, unless they are among the `anchors`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> frame = iz.datasets.verbal_aggression().replace(2, 1)
    >>> result = iz.fit(iz.DIF(frame, group="gender"), seed=1)
    >>> result.estimate["dif"].sel(group="male").idxmax("item").item()
    'S2DoScold'

    References
    ----------
    Li, C. (2022). Statistical estimation and inference for large-scale categorical data,
    chapter IV.
    """

    name = "dif"
    is_grouped = has_dif = True
    simulate = staticmethod(simulate)  # type: ignore[assignment]
    population: Groups
    pooled: Any = None  # the item model that every group shares

    def __init__(
        self,
        data: Data,
        reference: Any = None,
        equal_variance: bool = False,
        *,
        group: Hashable | Sequence[Any] | None = None,
        anchors: Sequence[str] | None = None,
        factors: FactorArgument = 1,
        correlated: bool | None = None,
        priors: Mapping[str, str] | None = None,
        types: Any = None,
        effects: str = "intercept",
        ends: Mapping[str, Sequence[Any]] | None = None,
        population: str | None = None,
        fixed: Any = None,
    ) -> None:
        if equal_variance not in (True, False):
            raise InputError(f"`equal_variance` must be True or False; got {equal_variance!r}.")
        if not isinstance(factors, Mapping | pd.DataFrame) and factors != 1:
            raise InputError(
                "DIF takes one factor, or a mapping from each factor's name to its items; "
                f"got factors={factors!r}."
            )
        self._in_slopes = one_of("effects", effects, ("intercept", "both")) == "both"
        self._anchors, self.equal_variance = anchors, bool(equal_variance)
        is_read = population is None or isinstance(data, Responses)
        names = [] if is_read else names_in(terms_of(population, ()))
        data = read_grouped(data, group, "DIF", [n for n in names if n not in (GROUP, str(group))])
        check_dense_items("DIF", len(data.items))
        options: Any = {"correlated": correlated, "priors": priors, "ends": ends, "fixed": fixed}
        options |= {"population": population, "reference": reference}
        super().__init__(data, types, factors, **options)
        if not self.has_mean.all():  # GVEM loses small factors, so the lasso goes before it
            self.preferred_methods = ("ml", "robust", "nuts", "lasso")
        if not self.methods:
            raise InputError(f"{self._refusal('robust')} {self._refusal('lasso')}")
        self.declaration |= {"equal_variance": self.equal_variance, "effects": effects}
        self.outcome_of = numbered(np.tile(self.items.possible, (len(self.effects.labels), 1)))
        self.composed()

    def _declare_population(self, formula: Any, reference: Any, bank: Any) -> dict[str, Any]:
        """Set the groups' `population` and their `effects`."""
        data, loads = self.data, self.factors.free
        anchors = [] if self._anchors is None else positions(self._anchors, data.items, "`anchors`")
        self.items.require_locations()
        groups = Grouping.of(data, reference, "DIF", "DIF")
        self._is_old = isinstance(reference, EveryMeanFree)  # rebuilt from an older format
        self.has_mean = ~self.factors.specific() | self._is_old
        # Items x factors: an item can place the groups on a factor if no other mean moves it.
        self.placing = loads & self.has_mean & (loads[:, self.has_mean].sum(axis=1) == 1)[:, None]
        is_text = isinstance(formula, str)  # whose class may mark an older meaning
        whole = type(formula)(f"{GROUP} + {formula}") if is_text else formula or GROUP
        population: Any = Groups.of(data, whole, reference, bool(bank), ~self.has_mean, loads)
        self.population = replace(population, shares=None)  # no person's group may be unknown
        if bank:
            self._declare_fixed(bank, formula)
            population.check_links(data, loads, self.is_fixed)
        if self._in_slopes:
            self._check_slopes(bool(anchors))
        loads = loads[:, self.has_mean | self._in_slopes]
        self.effects = Effects.of(data, groups, loads, anchors, self.is_fixed, 1 + self._in_slopes)
        found = {"reference": str(groups.labels[groups.reference]), "population": formula}
        found |= {"anchors": [data.items[item] for item in sorted(anchors)]}
        return found | ({"fixed": bank.as_json()} if bank else {})

    def _check_slopes(self, anchored: bool) -> None:
        if any(family.equal_slopes for family in self.items.families):
            raise InputError("Items with equal slopes have no DIF in them; leave `effects` out.")
        if not anchored and self.factors.free.sum(axis=1).max() > 1:
            raise InputError("DIF in slopes needs `anchors`, or each item on one factor.")
        if self.population.names and not (anchored or self.equal_variance):
            raise InputError(
                "With covariates, DIF in slopes needs `anchors`. Otherwise only the assumption of "
                "equal coefficients would tell a group's SD from its effects on the slopes."
            )
        if self.is_far:
            raise InputError(
                "With DIF in slopes, the other effects are those at an ability of 0, which is far "
                f"from these fixed items. {RESCALE}"
            )

    @property
    def shifts(self) -> tuple[str, ...]:
        """The variables whose focal values the free vector holds, and that the shift then sets."""
        is_stretched = self._in_slopes and not self.equal_variance
        return () if self.effects.anchored else OF_GROUPS[: 1 + is_stretched]

    @property
    def held(self) -> tuple[str, ...]:  # type: ignore[override]
        return () if self.fixed else self.shifts  # a bank frees the reference's values

    def _item_blocks(self) -> list[Block]:
        zeros, dims = np.where(self.effects.known, 0, np.nan), ("item", "group")
        kinds = zip(self.effects.names, self.effects.pattern, (np.inf, SD_LIMIT), strict=False)
        effects = [Block(n, dims, numbered(free), zeros, limit=most) for n, free, most in kinds]
        return super()._item_blocks() + effects

    @property
    def population_blocks(self) -> list[Block]:
        (mean, sd, *others), focal = super().population_blocks, self.effects.focal[:, None]
        mean = mean.holding(focal & ("group_mean" in self.shifts), 0.0)
        sd = sd.holding(focal & ("group_sd" in self.shifts), 1.0)
        if self.equal_variance:  # all are the reference's, which only a bank leaves free
            common = numbered(sd.is_free[self.effects.reference])
            sd = replace(sd, position=np.tile(common, focal.shape))
        if self.n_factors == 1:
            mean, sd = (
                replace(b, dims=("group",), position=b.position[:, 0], fixed=b.fixed[:, 0])
                for b in (mean, sd)
            )
        return [mean, sd, *others]

    @property
    def item_size(self) -> int:
        return super().item_size - int(self.effects.pattern.sum())

    def composed(self) -> Self:
        """Set `pooled` and `within`, after any change to the population or the items' blocks."""
        pooled = object.__new__(ItemModel)
        vars(pooled).update(vars(self), outcome_of=numbered(self.items.possible), is_grouped=False)
        vars(pooled).pop("packed", None)
        pooled.chosen_priors = tuple(name for name in self.chosen_priors if name in ASYMPTOTES)
        pooled = pooled._redeclared(population=self.population.without_groups())
        if self.fixed:  # on a group's standard scale, the fixed slopes and intercepts move too
            moving, blocks = ("slope", *self.items.locations), pooled._item_blocks()
            pooled._declare_blocks([untied(b) if b.name in moving else b for b in blocks])
            pooled.penalty = pooled._penalty()
        self.pooled = pooled
        self.within = WithinGroups(pooled, self.population, self.effects, self.layout)
        return self

    def with_drift(self) -> Self:
        return super().with_drift().composed()

    def restricted(self, pattern: np.ndarray | bool) -> DIF:
        """Return the model with free means, and only these (kinds, items, groups) effects."""
        other = self.laid_out(effects=self.effects.only(pattern))
        other.within = replace(self.within, effects=other.effects, layout=other.layout)
        other.penalty = other._penalty()
        return other

    def for_priors(self) -> DIF:
        """Return the model that a method fits before its shift.

        While the means are held at 0, the effects include the groups' gaps, which a user's prior on
        them would shrink. So the groups are then free, and that prior places them.
        """
        if self._is_old or not {*NAMES[: len(self.shifts)]} & {*self.chosen_priors}:
            return self
        # The groups get their wide default priors, lest that one be flat.
        return self.changed(chosen_priors=self.chosen_priors + self.shifts).restricted(True)

    def _penalty(self) -> Penalty:
        """Also hold infinite effects by a prior, where the user chose none."""
        penalty, at, effects = super()._penalty(), self.layout.elements, self.effects
        by_intercept, by_effect = effects.infinite
        steps = np.column_stack([at(name) for name in self.items.locations])
        first = steps[np.arange(len(steps)), (steps >= 0).argmax(axis=1)]
        precision = np.zeros(self.layout.size + 1)  # a fixed entry falls in the last
        precision[[*first[by_intercept], *at("dif")[by_effect]]] = CONSTANT_SD**-2
        if self._in_slopes:  # nor do such responses say anything of a slope
            is_loose = effects.is_at_an_end(effects.counts) | by_intercept[:, None]
            precision[at("slope_dif")[is_loose]] = 1
        precision = np.where(self.layout.holds(*self.chosen_priors), 0, precision[:-1])
        return penalty._replace(precision=penalty.precision + precision)

    def for_method(self, method: str) -> Self:
        if method != "gvem":
            return super().for_method(method)
        other = self.changed(self._graph, chosen_priors=())
        other.penalty = other._penalty()
        return other

    def _population_features(self) -> dict[Feature, str]:
        if self.effects.anchored:
            found = {Feature.ANCHORED_DIF: "is for a model without anchors"}
        else:
            found = {Feature.UNANCHORED_DIF: "needs `anchors` to tell DIF from ability"}
        if not self.effects.anchored and self.factors.free.sum(axis=1).max() > 1:
            found[Feature.UNANCHORED_CROSS_LOADINGS] = "needs each item on one factor, or `anchors`"
            counts = self.effects.linking.T @ self.placing.astype(int)
            if (counts[self.effects.steps > 0][:, self.has_mean] < FEWEST_COMMON).any():
                few = f"needs {FEWEST_COMMON} items on each factor alone, or `anchors`"
                found[Feature.NO_PURE_ITEMS] = few
        if self.data.is_survey:
            found[Feature.SURVEY] = (
                "takes the persons for a simple random sample, and so would find too much DIF "
                "under survey weights or clusters"
            )
        is_2pl = all(family.key == "2pl" for family in self.items.families)
        if self._in_slopes or not is_2pl:
            found[Feature.GENERAL_DIF] = "takes DIF only in the intercepts of 2PL items"
        elif self.population.names or self.fixed or self.data.is_survey:
            found[Feature.GENERAL_DIF] = (
                "underestimates the spread of ability, which would bias a `population` and the "
                "link to `fixed` items"
            )
        return found

    def _assumptions(self) -> Assumptions:
        return super()._assumptions()._replace(linked=not self.fixed, has_group_means=False)

    def _cautions(self) -> list[str]:
        return super()._cautions() + self.effects.cautions(self.data)

    # Starts, signs and the shift.

    def start_at(self, *guess: Any) -> Variables:
        """Return the pooled model's start, with effects that give each group's mean scores."""
        counts, responses = self.effects.counts, self.effects.responses
        top = self.items.possible.cumsum(axis=1).argmax(axis=1)[:, None]
        points = counts @ np.arange(counts.shape[-1]) / top
        logit = np.log((points + 0.5) / (responses - points + 0.5))
        logit *= self.items.where(lambda family: family.is_ordered)[:, None]
        usual = np.average(logit, axis=1, weights=responses + 1e-9)
        at_base = logit[np.arange(len(logit)), self.effects.nearest]
        variables = self.constrain(np.zeros(self.layout.size)) | self.pooled.start_at(*guess)
        variables = self.constrain(self.unconstrain(variables))  # with any fixed items' values
        slope = self.standardised(variables)["slope"]
        spread = np.hypot(1, np.linalg.norm(slope, axis=1) / PROBIT_SCALE)
        variables["dif"] = (logit - at_base[:, None]) * spread[:, None]
        return self.within.shifted(variables, (at_base - usual) * spread)

    def nearest(self, variables: Variables) -> np.ndarray:
        """Return a free vector near `variables`, whose groups take up what fixed effects lose."""
        loads = self.factors.free

        def least_squares(values: Variables, name: str, links: np.ndarray) -> np.ndarray:
            lost = (links & ~self.layout.blocks[name].is_free).T[..., None]
            slope = self.within.slopes(values) * self.has_mean if name == "dif" else loads
            effect = np.where(lost, values[name].T[..., None], 0)
            return (np.linalg.pinv(lost * slope) @ effect)[..., 0]

        if self.effects.anchored:
            stretches = self._in_slopes and not self.equal_variance and loads.sum(axis=1).max() == 1
            variables = self.within.placed(variables, least_squares, stretches)
        return self.unconstrain(variables)

    def unconstrain(self, variables: Variables) -> np.ndarray:
        return self.layout.unconstrain(self.within.held(self.standardised(variables), self.shifts))

    def for_prior(self, free: Variables) -> Variables:
        needed = {"slope", *self.items.locations, *self.effects.names, *self.shifts}
        return self.within.held(free, self.for_priors().shifts) if needed <= free.keys() else free

    def orient(self, variables: Variables) -> Variables:
        if "ceiling" in variables or "scoring" in variables:  # whose standard forms change slopes
            signs = self.guesses.signs(self.loadings(variables))[..., :1, :]
            return self._reflect(variables, signs) if self._signed else variables
        return super().orient(variables)

    def _reflect(self, variables: Variables, signs: np.ndarray) -> Variables:
        mean = variables["group_mean"] * (signs[..., 0] if self.n_factors == 1 else signs) + 0.0
        return super()._reflect(variables | {"group_mean": 0}, signs) | {"group_mean": mean}

    def draw_order(self) -> np.ndarray:
        """Take turns by the items' names, so that a seed gives the same p-values in any order."""
        names = np.array([*self.data.items, ""])[self.layout.item]
        return np.argsort(np.argsort(names, kind="stable"))

    def estimated(self, name: str) -> np.ndarray | None:
        """Also list the focal values that only the shift gives values to."""
        return ItemModel.estimated(self.restricted(True) if name in self.shifts else self, name)

    def inferred_from_draws(self, method: str) -> tuple[str, ...]:
        """Return the variables that the shift changes, whose errors are not the free vector's."""
        names = [*self.effects.names, *OF_GROUPS[: 1 + self._in_slopes]]
        if (self.effects.base != self.effects.reference).any():
            names += ["slope", "loading"] * self._in_slopes
            names += [*self.items.locations, *(name for name in self.derived if name != "loading")]
        return tuple(name for name in names if name in self.dims and method != "ml")

    # Optimisers and scores see each group as the pooled model.

    def likelihood(self, persons: np.ndarray | None = None, grid: bool = True) -> GroupedLikelihood:
        from ...integration.groups import GroupedLikelihood

        return GroupedLikelihood(self, persons, grid)

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        return self.pooled.most_information(self.within.vectors(vector), by_factor)

    def strata(self, persons: Responses) -> list[Stratum]:
        effects, groups, found = self.effects, self.population.members_of(persons).group, []
        for rows, _, _, covariates in super().strata(persons):
            group, items = groups[rows[0]], persons.cells.of(rows).item
            if len(new := np.unique(items[~effects.seen[items, group]])):
                raise InputError(
                    f"Nobody in the group {str(effects.labels[group])!r} answered "
                    f"{listing(np.array(persons.items)[new])} in the fitted data, so such "
                    "responses have no probability. Blank them, or refit with these persons."
                )
            view = partial(self.within.view, group=group)
            found.append(Stratum(rows, self.pooled, view, covariates))
        return found

    # The graph sees one test of every group's items, each on its group's standard scale.

    @property
    def offset(self) -> np.ndarray:
        """Each person's first row in `outcome_of`."""
        return self.effects.of_person * len(self.data.items)

    @property
    def cells(self) -> Cells:
        return self.data.cells.offset_by(self.offset)

    def _side_by_side(self, variables: Variables, xp: Any) -> tuple[MixedTypes, Variables]:
        """Return the test whose items are those of `cells`, and its matrices at one draw."""
        n_groups, kinds = len(self.effects.labels), [type_of(f.key) for f in self.items.by_item]
        labels, zeros = list(self.data.categories.values()), np.zeros((n_groups, 1, 1))
        test = MixedTypes(kinds * n_groups, self.outcome_of >= 0, labels * n_groups)
        matrices = self.within.matrices(variables, xp).items()
        return test, {name: (v + zeros).reshape((test.n_items, -1)) for name, v in matrices}

    def curves(self, variables: Variables, xp: Any = np) -> Any:
        test, matrices = self._side_by_side(variables, xp)
        return test.curves(matrices, matrices["slope"] @ self.factors.root(variables, xp), xp)

    def curves_on_factors(self, variables: Variables, xp: Any = np) -> Any:
        test, matrices = self._side_by_side(variables, xp)
        return test.curves(matrices, matrices["slope"], xp)

    def with_items_at(self, variables: Variables, population: Population, data: Responses) -> Any:
        """Return that test on the groups' common scale, as an item model without DIF."""
        shape, other = (
            variables["group_mean"].shape,
            self.pooled.changed(outcome_of=self.outcome_of),
        )
        common = variables | {"group_mean": np.zeros(shape), "group_sd": np.ones(shape)}
        other.items, matrices = self._side_by_side(common, np)
        names = tuple(f"{item} in {label}" for label in self.effects.labels for item in data.items)
        categories = dict(zip(names, cycle(data.categories.values())))
        cells = data.cells.offset_by(self.offset)
        data = replace(data, cells=cells, items=names, categories=categories)
        other.factors = self.factors._replace(free=np.tile(self.factors.free, (shape[0], 1)))
        return other.with_items_at(other._from_matrices(matrices), population, data)

    @property
    def graph_population(self) -> Population:
        given = {field.name: getattr(self.population, field.name) for field in fields(Population)}
        return Standardised(**given) if self.population.names else Population.standard(0)

    def __repr__(self) -> str:
        groups = f"{len(self.effects.labels)} groups, with the reference"
        return f"{super().__repr__()[:-1]} in {groups} {self.declaration['reference']!r}>"
