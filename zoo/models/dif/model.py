"""The 2PL with uniform DIF (Li, 2022, equations 4.2 and 4.9; Cho, 2020, equation IV.14).

Within a group it is an ordinary 2PL, with slopes ``slope * group_sd`` and intercepts
``intercept + dif + slope . group_mean``. So a group's mean can move if its effects move the other
way. Without anchors the free vector settles that by holding the means at zero, and the methods
then move each estimate and draw to where the effects are sparse.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data.readers.grouped import read_grouped
from ...data.responses import Cells, Responses
from ...items.family import PROBIT_SCALE
from ...items.logistic import TwoParameter
from ...items.mixture import Mixture
from ...parameters.blocks import POSITIVE, Block, Variables, numbered
from ...parameters.chain import Chain, Slots
from ...parameters.layout import SHARED
from ...parameters.penalty import Penalty
from ...population.factors import positions
from ...runtime.errors import InputError, listing
from ..base import Truth, rebuilding
from ..item_model.arguments import check_binary
from ..item_model.model import ItemModel
from ..logistic import Logistic
from .effects import CONSTANT_SD, Effects, cautions_of, check_links
from .groups import Design
from .simulation import simulate

if TYPE_CHECKING:
    import pymc as pm

    from .likelihood import GroupedLikelihood

SD_LIMIT = 3.0  # of its logarithm: from 0.05 to 20


class DIF(ItemModel):
    """logit P(Y = 1) = intercept + dif[item, group] + slope . ability, for binary items.

    Abilities are normal in each group, and standard normal in the reference, whose effects are
    zero. Missing cells are skipped. A fit has the variables ``slope`` (item, factor), ``intercept``
    (item), ``dif`` (item, group), ``group_mean`` and ``group_sd`` (group, and with several factors
    factor), and any ``factor_correlation``. An effect that is not estimable is NaN.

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
        For ``nuts``, as in ``{"group_sd": "LogNormal(0, 0.3)"}``.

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

    name, prior_sets, optimisers_use_priors, is_grouped = "dif", ("default",), False, True
    pooled: Logistic = None  # type: ignore[assignment]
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
    ) -> None:
        if equal_variance not in (True, False):
            raise InputError(f"`equal_variance` must be True or False; got {equal_variance!r}.")
        if not isinstance(factors, Mapping | pd.DataFrame) and factors != 1:
            raise InputError(
                "DIF takes one factor, or a mapping from each factor's name to its items; "
                f"got factors={factors!r}."
            )
        self.data, self.equal_variance = read_grouped(data, group, "DIF"), bool(equal_variance)
        check_binary(self.data, "DIF")
        with rebuilding():
            self.pooled = Logistic(self.data, factors, correlated=correlated)
        self.items, self.factors, self.guesses = (
            self.pooled.items,
            self.pooled.factors,
            self.pooled.guesses,
        )
        self.design = design = Design.of(self.data, reference)
        self.outcome_of = numbered(np.ones((design.seen.size, 2), dtype=bool))
        items = self.data.items
        chosen = [] if anchors is None else sorted(positions(anchors, items, "`anchors`"))
        effects = Effects.of(design, chosen)
        check_links(design, effects, self.factors.free, anchored=bool(chosen))
        self._declare_effects(effects, anchored=bool(chosen))
        self._declare_methods()
        self._declare_priors(priors)
        self.declaration |= {
            "reference": str(design.labels[design.reference]),
            "equal_variance": self.equal_variance,
            "anchors": [items[item] for item in chosen],
        }
        assumes = self._assumptions()._replace(one_population=False, item_parameters=2)
        self._screen(assumes, [*design.small(self.data), *cautions_of(design, effects, items)])

    def _declare_effects(self, effects: Effects, anchored: bool) -> None:
        """Add the groups' blocks to the pooled model's, and hold infinite effects by a prior."""
        self.effects, self.anchored = effects, anchored
        self.held = () if anchored else ("group_mean",)
        by_group = ("group", "factor")[: 1 + (self.n_factors > 1)]
        focal = np.squeeze(np.repeat(self.design.focal[:, None], self.n_factors, axis=1))
        mean = Block("group_mean", by_group, numbered(focal), 0.0, noun="a group's mean")
        options: Any = {
            "scale": POSITIVE,
            "limit": SD_LIMIT,
            "noun": "a group's standard deviation",
        }
        sd = Block("group_sd", by_group, numbered(focal), 1.0, **options)
        self._declare_blocks(
            [
                *(self.pooled.layout.blocks[name] for name in ("slope", "intercept")),
                Block(
                    "dif",
                    ("item", "group"),
                    numbered(effects.free),
                    np.where(effects.known, 0, np.nan),
                ),
                mean.holding(focal & (not anchored), 0.0),
                sd.holding(focal & self.equal_variance, 1.0),
            ]
        )
        self.coords["group"], self._group_shape = self.design.labels, focal.shape
        self.penalty = Penalty(*np.zeros((4, self.layout.size)))
        for name, infinite in zip(("intercept", "dif"), effects.infinite(self.design), strict=True):
            self.penalty.precision[self.layout.elements(name)[infinite]] = CONSTANT_SD**-2

    def _declare_methods(self) -> None:
        refusals = dict.fromkeys(("fiducial", "polytope"), "DIF has no fiducial method.")
        if self.anchored:
            refusals["ml1"] = "`ml1` is for a model without anchors; with them, use `ml`."
        else:
            refusals["ml"] = "`ml` needs `anchors` to tell DIF from ability; without, use `ml1`."
            if self.factors.free.sum(axis=1).max() > 1:
                refusals["ml1"] = "`ml1` needs each item on one factor. Use `gvem`, or `anchors`."
        if self.n_factors > 1:
            refusals["nuts"] = "`nuts` fits DIF with one factor only."
        self.refusals = refusals
        self.methods = tuple(name for name in ("ml1", "ml", "nuts", "gvem") if name not in refusals)

    def restricted(self, free: np.ndarray) -> DIF:
        """Return the model with only these items x groups effects, and with free means."""
        other = copy(self)
        other._declare_effects(self.effects._replace(free=self.effects.free & free), anchored=True)
        return other

    @property
    def cells(self) -> Cells:
        return self.design.cells

    @property
    def offset(self) -> np.ndarray:
        return self.design.of_person * len(self.data.items)

    def likelihood(self, cells: Cells | None = None, grid: bool = True) -> GroupedLikelihood:
        from .likelihood import GroupedLikelihood

        return GroupedLikelihood(self, cells, grid)

    def unconstrain(self, variables: Variables) -> np.ndarray:
        if not self.anchored:
            variables = self.moved(variables, -variables["group_mean"])
        return self.layout.unconstrain(variables)

    def for_prior(self, free: Variables) -> Variables:
        is_whole = {"slope", "intercept", "dif", "group_mean"} <= free.keys()
        return self.moved(free, -free["group_mean"]) if self.held and is_whole else free

    def moved(self, variables: Variables, step: np.ndarray) -> Variables:
        """Return variables of the same likelihood, with the focal groups' means higher
        by `step`."""
        change = variables["slope"] @ self._by_factor(step).swapaxes(-1, -2)
        at_base = change[..., np.arange(len(self.data.items)), self.effects.base]
        change -= at_base[..., None]
        return variables | {
            "intercept": variables["intercept"] - at_base,
            "dif": np.subtract(variables["dif"], change, out=change),
            "group_mean": variables["group_mean"] + step,
        }

    def _by_factor(self, values: Any) -> Any:
        """Return a variable of the groups with a last dimension for the factors, even for one."""
        return values[..., None] if self.n_factors == 1 else values

    def _in_groups(self, variables: Variables, xp: Any = np) -> Variables:
        """Return the (..., group, item, ...) slopes and intercepts, on each group's own scale."""
        slope, dif = variables["slope"][..., None, :, :], variables["dif"]
        mean, sd = (self._by_factor(variables[n])[..., None, :] for n in ("group_mean", "group_sd"))
        dif = xp.where(self.effects.known, dif, 0.0).swapaxes(-1, -2)
        intercept = variables["intercept"][..., None, :] + dif + (slope * mean).sum(axis=-1)
        return {"slope": slope * sd, "intercept": intercept}

    def within(self, vectors: np.ndarray) -> np.ndarray:
        """Return (..., group, element): each group's free vector as a model like `pooled`."""
        own = self._in_groups(self.constrain(vectors))
        shared = vectors[..., None, self.layout.holds("factor_correlation")]
        shared = np.broadcast_to(shared, (*own["intercept"].shape[:-1], shared.shape[-1]))
        return np.concatenate([own["slope"][..., self.factors.free], own["intercept"], shared], -1)

    def within_chain(self, vector: np.ndarray) -> Chain:
        """Return the derivatives of `within`, with a row for each group's every element."""
        at, item = self.layout.elements, self.pooled.layout.item
        is_shared, n_groups = item == SHARED, len(self.design.labels)
        by_group = np.hstack([self._by_factor(at(name)) for name in ("group_mean", "group_sd")])
        parts = [at("slope")[item], at("intercept")[item, None], at("dif").T[:, item, None]]
        parts = [
            np.broadcast_to(p, (n_groups, len(item), p.shape[-1]))
            for p in (*parts, by_group[:, None])
        ]
        elements = np.concatenate([*parts, np.full((n_groups, len(item), 1), -1)], axis=-1)
        elements[:, is_shared] = -1
        elements[:, is_shared, -1] = np.flatnonzero(self.layout.holds("factor_correlation"))
        slots = Slots(elements.reshape(-1, elements.shape[-1]), self.layout.size)
        return Chain(lambda at: self.within(at).reshape(*at.shape[:-1], -1, 1), slots, vector)

    def in_group(self, variables: Variables, group: int) -> Variables:
        """Return the variables of one group's 2PL, with its mean and SD by factor."""
        own = self._in_groups(variables)
        found = {
            n: self._by_factor(variables[n])[..., group, :] for n in ("group_mean", "group_sd")
        }
        found |= {
            "slope": own["slope"][..., group, :, :],
            "intercept": own["intercept"][..., group, :],
        }
        return variables | found

    def populations(self, persons: Responses) -> list[tuple[Any, Any, Any]]:
        of_person, found = self.design.numbers_of(persons.groups), []
        for group in np.unique(of_person):
            rows = np.flatnonzero(of_person == group)
            items = persons._cells.of(rows).item
            if len(new := np.unique(items[~self.design.seen[items, group]])):
                raise InputError(
                    f"Nobody in the group {str(self.design.labels[group])!r} answered "
                    f"{listing(np.array(persons.items)[new])} in the fitted data, so such "
                    "responses have no probability. Blank them, or refit with these persons."
                )
            found.append((rows, self.pooled, partial(self.in_group, group=group)))
        return found

    def _side_by_side(self, variables: Variables, xp: Any) -> tuple[Mixture, Variables, Any]:
        """Return the test whose items are those of `cells`, its matrices and its slopes."""
        own, size = self._in_groups(variables, xp), len(self.outcome_of)
        test = Mixture([TwoParameter] * size, self.outcome_of >= 0, [(0, 1)] * size)
        return (
            test,
            {"intercept": own["intercept"].reshape((size, 1))},
            own["slope"].reshape((size, -1)),
        )

    def log_table(self, variables: Variables, node: Any) -> Any:
        import pytensor.tensor as pt

        from ...items.tables import symbolic_table

        return symbolic_table(*self._side_by_side(variables, pt), node, self.outcome_of)

    def curves(self, variables: Variables, xp: Any = np) -> Any:
        """Return those of the items of `cells`, for one draw."""
        test, matrices, slope = self._side_by_side(variables, xp)
        return test.kernel_curves(xp, matrices, slope @ self.factors.root(variables, xp))

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        return max(self.pooled.most_information(own, by_factor) for own in self.within(vector))

    def graph(self, rule: Any, start: Variables | None = None) -> pm.Model:
        if self.n_factors > 1:  # one rule for each group
            rule = max(rule, key=lambda own: own.nodes.weight.size)
        return super().graph(rule, start)

    def starts(self) -> list[np.ndarray]:
        """Return the pooled model's starts, with intercepts that give each group's
        shares of ones."""
        counts, items = self.design.counts + 0.5, np.arange(len(self.data.items))
        starts = []
        for start in self.pooled.starts():
            variables = self.pooled.constrain(start)
            spread = np.hypot(1, np.linalg.norm(variables["slope"], axis=1) / PROBIT_SCALE)
            own = np.log(counts[..., 1] / counts[..., 0]) * spread[:, None]
            intercept, zeros = own[items, self.effects.base], np.zeros(self._group_shape)
            variables |= {"intercept": intercept, "dif": own - intercept[:, None]}
            starts.append(self.nearest(variables | {"group_mean": zeros, "group_sd": zeros + 1}))
        return starts

    def nearest(self, variables: Variables) -> np.ndarray:
        """Return a free vector near `variables`, whose means take up what the fixed effects must
        lose."""
        if self.anchored:
            fixed = (self.effects.linking(self.design) & ~self.effects.free).T[..., None]
            lost = np.where(fixed, variables["dif"].T[..., None], 0)
            step = np.linalg.pinv(fixed * variables["slope"]) @ lost
            variables = self.moved(variables, step.reshape(self._group_shape))
        return self.unconstrain(variables)

    def unidentified(self) -> str | None:
        return self.pooled.unidentified()

    def orient(self, variables: Variables) -> Variables:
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
        """Also list the focal means, which without anchors only the shift gives values to."""
        if name == "group_mean":
            return np.broadcast_to(self.design.focal, self._group_shape[::-1]).T
        return super().estimated(name)

    def inferred_from_draws(self, method: str) -> tuple[str, ...]:
        """Return the variables that the shift to sparse effects changes, since it has corners."""
        is_apart = bool((self.effects.base != self.design.reference).any())
        return ("dif", "group_mean", *("intercept", "difficulty") * is_apart) * (method != "ml")

    @classmethod
    def true_types(cls, truth: Truth) -> tuple[Any, dict[str, Any]]:
        return "2pl", {"group": "group", "reference": 0}

    def _true_variables(self, truth: Truth) -> Variables:
        variables = super()._true_variables(truth)
        dif = np.nan_to_num(np.asarray(truth["dif"], dtype=float))
        dif = np.c_[0 * dif, dif] if dif.ndim == 1 else dif
        order, reference = list(map(int, self.coords["group"])), self.design.reference
        variables["dif"], size = dif[:, order], variables["slope"].shape[1]
        is_standard = not variables["dif"][:, reference].any()
        for name, usual in {"group_mean": 0.0, "group_sd": 1.0}.items():
            given = np.asarray(truth.get(name, usual), dtype=float).T
            values = np.broadcast_to(given, (size, dif.shape[1])).T[order]
            is_standard &= bool((values[reference] == usual).all())
            variables[name] = values if size > 1 else values[:, 0]
        if not is_standard:
            raise InputError(
                "The reference group sets the scale, so its true `dif` and `group_mean` must be 0 "
                "and its `group_sd` 1."
            )
        return variables

    def __repr__(self) -> str:
        groups = f"{len(self.design.labels)} groups, with the reference"
        return f"{super().__repr__()[:-1]} in {groups} {self.declaration['reference']!r}>"
