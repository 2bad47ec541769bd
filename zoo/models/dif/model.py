"""Items that work differently by group (Li, 2022, equations 4.2 and 4.9; Cho, 2020, IV.14).

No data can tell a group's mean from its effects on the intercepts, nor its SD from those on the
slopes. Without anchors the free vector settles that by holding them at 0 and 1, and the methods
then move each estimate and draw to where the effects are sparse.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ...data.readers.grouped import read_grouped
from ...data.responses import Cells, Responses
from ...items.family import PROBIT_SCALE
from ...items.logistic import ASYMPTOTES
from ...parameters.blocks import Block, Variables, numbered
from ...parameters.penalty import Penalty
from ...population.factors import positions
from ...population.normal import SD_LIMIT, EveryMeanFree, group_blocks
from ...runtime.errors import InputError, listing, one_of
from ..base import rebuilding
from ..item_model.model import ItemModel
from ..item_model.sizes import check_dense_items
from ..methods import Feature
from ..presets import Logistic
from .effects import CONSTANT_SD, FEWEST_COMMON, Effects, cautions_of, check_links
from .groups import Design
from .simulation import simulate
from .within import WithinGroups

if TYPE_CHECKING:
    import pymc as pm

    from .likelihood import GroupedLikelihood


class DIF(WithinGroups):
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

    Examples
    --------
    >>> import itemzoo as iz
    >>> frame = iz.datasets.verbal_aggression().replace(2, 1)
    >>> result = iz.fit(iz.DIF(frame, group="gender"), seed=1)
    >>> result.estimate["group_mean"].to_series().round(2).to_dict()
    {'female': 0.0, 'male': 0.23}

    References
    ----------
    Li, C. (2022). Statistical estimation and inference for large-scale categorical data,
    chapter IV.
    """

    name = "dif"
    takes_survey = False
    is_grouped = has_dif = True
    simulate = staticmethod(simulate)  # type: ignore[assignment]

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        reference: Any = None,
        equal_variance: bool = False,
        *,
        group: Hashable | Sequence[Any] | None = None,
        anchors: Sequence[str] | None = None,
        factors: int | Mapping[str, Sequence[str]] | pd.DataFrame = 1,
        correlated: bool | None = None,
        priors: Mapping[str, str] | None = None,
        types: Any = None,
        effects: str = "intercept",
    ) -> None:
        if equal_variance not in (True, False):
            raise InputError(f"`equal_variance` must be True or False; got {equal_variance!r}.")
        if not isinstance(factors, Mapping | pd.DataFrame) and factors != 1:
            raise InputError(
                "DIF takes one factor, or a mapping from each factor's name to its items; "
                f"got factors={factors!r}."
            )
        with_slopes = one_of("effects", effects, ("intercept", "both")) == "both"
        data, self.equal_variance = read_grouped(data, group, "DIF"), bool(equal_variance)
        data.refuse_survey("DIF")
        check_dense_items("DIF", len(data.items))
        self.pooled = pooled = _pooled(data, types, factors, correlated, priors)
        self.data, self.items, self.factors = pooled.data, pooled.items, pooled.factors
        self.guesses, items = pooled.guesses, pooled.data.items
        chosen = [] if anchors is None else sorted(positions(anchors, items, "`anchors`"))
        self._check_items(with_slopes, anchored=bool(chosen))
        fewest = 1 if chosen else FEWEST_COMMON
        self.has_mean = ~self.factors.specific() | isinstance(reference, EveryMeanFree)
        self._to_link = self.factors.free[:, self.has_mean | with_slopes]
        self.design = design = Design.of(self.data, reference, self._to_link, fewest)
        self.outcome_of = numbered(np.tile(self.items.possible, (len(design.labels), 1)))
        found = Effects.of(design, chosen, with_slopes)
        check_links(design, found, self._to_link, anchored=bool(chosen))
        self._declare_effects(found, anchored=bool(chosen))
        self.features = self._dif_features() | dict(pooled.features)
        if not self.has_mean.all():  # GVEM loses small factors, so the lasso goes before it
            self.preferred_methods = ("ml", "ml1", "nuts", "lasso")
        self._declare_priors(priors)
        self.declaration |= {
            "reference": str(design.labels[design.reference]),
            "equal_variance": self.equal_variance,
            "anchors": [items[item] for item in chosen],
        }
        if with_slopes or not isinstance(pooled, Logistic):
            self.declaration |= {"types": pooled.declaration.get("types"), "effects": effects}
        assumes = pooled._assumptions()._replace(
            rising=self._assumptions().rising, one_population=False, one_in_each_group=True
        )
        cautions = [*pooled.cautions, *design.small(self.data), *cautions_of(design, found, items)]
        if not chosen and (shrunk := [n for n in self.effect_names if n in self.chosen_priors]):
            cautions.append(
                f"Without `anchors`, `ml1` and `nuts` take the prior on {listing(shrunk)} before "
                "the shift, so it shrinks the gaps between groups. Name anchors, or use `lasso`."
            )
        self._screen(assumes, cautions, pooled._ranked())

    def _check_items(self, with_slopes: bool, anchored: bool) -> None:
        if self.items.custom:
            raise InputError("DIF takes the built-in types, whose intercepts it knows how to move.")
        if with_slopes and self.items.where(lambda family: family.equal_slopes).any():
            raise InputError(
                "Items with equal slopes can have no DIF in them; leave `effects` out."
            )
        if with_slopes and not anchored and self.factors.free.sum(axis=1).max() > 1:
            raise InputError("DIF in slopes needs `anchors`, or each item on one factor.")

    def _declare_effects(self, effects: Effects, anchored: bool) -> None:
        """Add the groups' blocks to the pooled model's."""
        self.effects, self.anchored = effects, anchored
        is_stretched = effects.free_slope is not None and not self.equal_variance
        self.held = () if anchored else ("group_mean", "group_sd")[: 1 + is_stretched]
        by_group = ("group", "factor")[: 1 + (self.n_factors > 1)]
        focal = np.squeeze(np.repeat(self.design.focal[:, None], self.n_factors, axis=1))
        mean, sd = group_blocks(by_group, focal)
        zeros, by_item = np.where(effects.known, 0, np.nan), ("item", "group")
        blocks = [*self.pooled._item_blocks(), Block("dif", by_item, numbered(effects.free), zeros)]
        if effects.free_slope is not None:
            blocks.append(
                Block("slope_dif", by_item, numbered(effects.free_slope), zeros, limit=SD_LIMIT)
            )
        is_one = self.equal_variance or "group_sd" in self.held
        mean = mean.holding(focal & ~(self.has_mean & anchored), 0.0)
        self._declare_blocks([*blocks, mean, sd.holding(focal & is_one, 1.0)])
        self.coords["group"], self._group_shape = self.design.labels, focal.shape

    def _penalty(self) -> Penalty:
        """Also hold infinite effects by a prior, where the user chose none."""
        penalty, at, effects = super()._penalty(), self.layout.elements, self.effects
        by_intercept, by_effect = effects.infinite(self.design)
        steps = at("intercept").reshape(len(by_intercept), -1)
        first = steps[np.arange(len(steps)), (steps >= 0).argmax(axis=1)]
        precision = np.zeros(self.layout.size)
        precision[[*first[by_intercept], *at("dif")[by_effect]]] = CONSTANT_SD**-2
        if effects.free_slope is not None:  # nor do such responses say anything of a slope
            loose = effects.free_slope & (
                self.design.is_at_an_end(self.design.counts) | by_intercept[:, None]
            )
            precision[at("slope_dif")[loose]] = 1
        precision[self.layout.holds(*self.chosen_priors)] = 0
        return penalty._replace(precision=penalty.precision + precision)

    def for_method(self, method: str) -> Self:
        if method != "gvem":
            return super().for_method(method)
        other = self.holding(self._graph)
        other.chosen_priors = ()
        other.penalty = other._penalty()
        return other

    def _dif_features(self) -> dict[Feature, str]:
        if self.anchored:
            found = {Feature.ANCHORED_DIF: "is for a model without anchors"}
        else:
            found = {Feature.UNANCHORED_DIF: "needs `anchors` to tell DIF from ability"}
        if not self.anchored and self.factors.free.sum(axis=1).max() > 1:
            found[Feature.UNANCHORED_CROSS_LOADINGS] = "needs each item on one factor, or `anchors`"
        if self.n_factors > 1:
            found[Feature.MULTIDIMENSIONAL_DIF] = "fits DIF with one factor only"
        if len(self.effect_names) > 1 or not isinstance(self.pooled, Logistic):
            found[Feature.GENERAL_DIF] = "takes DIF only in the intercepts of 2PL items"
        return found

    def restricted(self, free: np.ndarray, free_slope: np.ndarray | None = None) -> DIF:
        """Return the model with only these items x groups effects, and with free means."""
        other = copy(self)
        other._declare_effects(self.effects.only(free, free_slope), anchored=True)
        other.penalty = other._penalty()
        return other

    def is_unplaced(self, free: np.ndarray) -> bool:
        """Whether these items x groups effects would leave some group off the scale."""
        return bool(self.effects.only(free).unplaced(self.design, self._to_link).any())

    @property
    def cells(self) -> Cells:
        return self.design.cells

    @property
    def offset(self) -> np.ndarray:
        return self.design.of_person * len(self.data.items)

    def likelihood(self, persons: np.ndarray | None = None, grid: bool = True) -> GroupedLikelihood:
        from .likelihood import GroupedLikelihood

        return GroupedLikelihood(self, persons, grid)

    def graph(self, rule: Any, start: Variables | None = None) -> pm.Model:
        if self.n_factors > 1:  # one rule for each group
            rule = max(rule, key=lambda own: own.nodes.weight.size)
        return super().graph(rule, start)

    def start_at(self, *guess: Any) -> Variables:
        """Return the pooled model's start, with effects that give each group's mean scores."""
        counts, top = (
            self.design.counts,
            (self.items.possible.cumsum(axis=1).argmax(axis=1))[:, None],
        )
        points = counts @ np.arange(counts.shape[-1]) / top
        logit = np.log((points + 0.5) / (counts.sum(axis=-1) - points + 0.5))
        logit *= self.items.where(lambda family: family.is_ordered)[:, None]
        usual = np.average(logit, axis=1, weights=counts.sum(axis=-1))
        at_base = logit[np.arange(len(logit)), self.design.base]
        variables, zeros = self.pooled.start_at(*guess), np.zeros(self._group_shape)
        spread = np.hypot(1, np.linalg.norm(variables["slope"], axis=1) / PROBIT_SCALE)
        variables |= self._shifted(variables, (at_base - usual) * spread)
        variables["dif"] = (logit - at_base[:, None]) * spread[:, None]
        variables |= dict.fromkeys(self.effect_names[1:], 0 * logit)
        return variables | {"group_mean": zeros, "group_sd": zeros + 1}

    def nearest(self, variables: Variables) -> np.ndarray:
        """Return a free vector near `variables`, whose groups take up what fixed effects lose."""
        linking, (free, loads) = (
            self.effects.linking(self.design),
            (self.effects.free_slope, self.factors.free),
        )
        stretches = free is not None and not self.equal_variance and loads.sum(axis=1).max() == 1
        for distance in range(1, self.design.steps.max() + 1) if self.anchored else ():
            links = linking & (self.design.steps == distance)
            if free is not None and stretches:
                step = self._taken_up(links & ~free, loads, variables["slope_dif"])
                variables = self.stretched(variables, step)
            slope = self.slopes_by_group(variables) * self.has_mean
            variables = self.moved(
                variables, self._taken_up(links & ~self.effects.free, slope, variables["dif"])
            )
        return self.unconstrain(variables)

    def _taken_up(self, fixed: np.ndarray, slope: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """Return each group's step that brings its `fixed` items x groups effects nearest to 0."""
        lost = np.where(fixed, effect, 0).T[..., None]
        return (np.linalg.pinv(fixed.T[..., None] * slope) @ lost).reshape(self._group_shape)

    def unidentified(self) -> str | None:
        return self.pooled.unidentified()

    def orient(self, variables: Variables) -> Variables:
        if "ceiling" in variables or "scoring" in variables:  # whose standard forms change slopes
            return self._reflect(
                variables, self.guesses.signs(self.loadings(variables))[..., :1, :]
            )
        agreement = (self.pooled.orient(variables)["slope"] * variables["slope"]).sum(axis=-2)
        return self._reflect(variables, np.where(agreement < 0, -1, 1)[..., None, :])

    def _reflect(self, variables: Variables, signs: np.ndarray) -> Variables:
        mean = variables["group_mean"] * (signs[..., 0] if self.n_factors == 1 else signs) + 0.0
        return super()._reflect(variables, signs) | {"group_mean": mean}

    def draw_order(self) -> np.ndarray:
        """Take turns by the items' names, so that a seed gives the same p-values in any order."""
        names = np.array([*self.data.items, ""])[self.layout.item]
        return np.argsort(np.argsort(names, kind="stable"))

    def estimated(self, name: str) -> np.ndarray | None:
        """Also list the focal values that are `held`, and that only the shift gives values to."""
        if name in self.held:
            return np.broadcast_to(self.design.focal, self._group_shape[::-1]).T & self.has_mean
        return super().estimated(name)

    def inferred_from_draws(self, method: str) -> tuple[str, ...]:
        """Return the variables that the shift to sparse effects changes, since it has corners."""
        is_apart = bool((self.effects.base != self.design.reference).any())
        is_stretched = len(self.effect_names) > 1
        of_items = (*["slope"] * is_stretched, "intercept", *self.derived) * is_apart
        of_items = tuple(name for name in of_items if is_stretched or name != "loading")
        of_groups = ("group_mean", "group_sd")[: 1 + is_stretched]
        return (*self.effect_names, *of_groups, *of_items) * (method != "ml")

    def __repr__(self) -> str:
        groups = f"{len(self.design.labels)} groups, with the reference"
        return f"{super().__repr__()[:-1]} in {groups} {self.declaration['reference']!r}>"


def _pooled(data: Responses, types: Any, factors: Any, correlated: Any, priors: Any) -> ItemModel:
    """Return the model of the same items without groups, which has the priors on asymptotes."""
    if isinstance(priors, Mapping):
        priors = {name: priors[name] for name in ASYMPTOTES if name in priors}
    priors = priors if isinstance(priors, Mapping) or priors == "none" else None
    with rebuilding():
        if (types is None or types == "2pl") and all(
            len(own) <= 2 for own in data.categories.values()
        ):
            return Logistic(data, factors, correlated=correlated)
        return ItemModel(data, types, factors, correlated=correlated, priors=priors)
