"""The 2PL with uniform DIF (Li, 2022, equations 4.2 and 4.9; Cho, 2020, equation IV.14).

Within a group it is an ordinary 2PL, with slopes ``slope * group_sd`` and intercepts
``intercept + dif + slope . group_mean``. So a group's mean can move if its effects move the other
way. Without anchors the free vector settles that by holding the means at zero, and the methods
then move each estimate and draw to where the effects are sparse.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.readers.grouped import read_grouped
from ...data.responses import Cells, Responses
from ...items.curves import Curves
from ...parameters.penalty import Penalty
from ...population.factors import numbered, positions
from ...runtime.errors import InputError
from ..base import rebuilding
from ..factor_model import PROBIT_SCALE, VAGUE_PRIORS, FactorModel
from ..logistic.model import Logistic, check_binary
from ..model import SHARED, Variables
from .effects import CONSTANT_SD, Effects, cautions_of, check_links
from .groups import Design
from .simulation import simulate

if TYPE_CHECKING:
    import pymc as pm

_PRIORS = VAGUE_PRIORS | {
    "dif": "StudentT(3, mu=0, sigma=5)",
    "group_mean": "Normal(0, 3)",
    "group_sd": "LogNormal(0, 1)",
}


class Positions(NamedTuple):
    """Where each variable is in the free vector, and -1 for a fixed value."""

    slope_at: np.ndarray
    intercept_at: np.ndarray
    dif_at: np.ndarray
    mean_at: np.ndarray
    sd_at: np.ndarray  # its logarithm
    known: np.ndarray  # see `Effects`


class DIF(FactorModel):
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

    name = "dif"
    layout: Positions
    simulate = staticmethod(simulate)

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
        self.factors, self.slope_at = self.pooled.factors, self.pooled.slope_at
        self.design = design = Design.of(self.data, reference)
        self.coords = self.pooled.coords | {"group": design.labels}
        self.outcome_of = numbered(np.ones((design.seen.size, 2), dtype=bool))
        items = self.data.items
        chosen = [] if anchors is None else sorted(positions(anchors, items, "`anchors`"))
        effects = Effects.of(design, chosen)
        check_links(design, effects, self.factors.free, anchored=bool(chosen))
        self._declare_effects(effects, anchored=bool(chosen))
        self._declare_methods()
        self._declare_priors(priors, {"default": _PRIORS})
        self.declaration |= {
            "reference": str(design.labels[design.reference]),
            "equal_variance": self.equal_variance,
            "anchors": [items[item] for item in chosen],
        }
        assumes = self._assumptions()._replace(one_population=False, item_parameters=2)
        self._screen(assumes, [*design.small(self.data), *cautions_of(design, effects, items)])

    def _declare_effects(self, effects: Effects, anchored: bool) -> None:
        self.effects, self.anchored = effects, anchored
        by_group = ("group", "factor")[: 1 + (self.n_factors > 1)]
        focal = np.squeeze(np.repeat(self.design.focal[:, None], self.n_factors, axis=1))
        free = {
            "slope": self.factors.free,
            "intercept": np.ones(len(effects.free), dtype=bool),
            "dif": effects.free,
            "group_mean": focal & anchored,
            "group_sd": focal & (not self.equal_variance),
        }
        dims = {"slope": ("item", "factor"), "intercept": ("item",), "dif": ("item", "group")}
        owners = {name: np.nonzero(free[name])[0] for name in dims}
        owners |= {name: np.full(free[name].sum(), SHARED) for name in free if name not in dims}
        self._declare_variables(dims | {"group_mean": by_group, "group_sd": by_group}, owners)
        firsts = np.cumsum([0, *(mask.sum() for mask in free.values())])
        places = (
            np.where(m, numbered(m) + k, -1) for m, k in zip(free.values(), firsts, strict=False)
        )
        self.layout = Positions._make([*places, effects.known])
        self.penalty = Penalty(*np.zeros((4, len(self.item_of_parameter))))
        for at, infinite in zip(self.layout[1:3], effects.infinite(self.design), strict=True):
            self.penalty.precision[at[infinite]] = CONSTANT_SD**-2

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
        """The model with only these items x groups effects, and with free means."""
        other = copy(self)
        vars(other).pop("owned", None)
        other._declare_effects(self.effects._replace(free=self.effects.free & free), anchored=True)
        return other

    @property
    def cells(self) -> Cells:
        return self.design.cells

    @property
    def offset(self) -> np.ndarray:
        return self.design.of_person * len(self.data.items)

    @staticmethod
    def constrain_in(xp: Any, vectors: Any, layout: Positions) -> Variables:
        slope, intercept, dif, mean, log_sd = (
            xp.where(at >= 0, vectors[..., np.maximum(at, 0)], fixed)
            for at, fixed in zip(
                layout, (0, 0, np.where(layout.known, 0, np.nan), 0, 0), strict=False
            )
        )
        groups = {"group_mean": mean, "group_sd": xp.exp(log_sd)}
        return {"slope": slope, "intercept": intercept, "dif": dif, **groups}

    def unconstrain(self, variables: Variables) -> np.ndarray:
        if not self.anchored:
            variables = self.moved(variables, -variables["group_mean"])
        values = [variables[name] for name in ("slope", "intercept", "dif", "group_mean")]
        values.append(np.log(variables["group_sd"]))
        parts = [value[..., at >= 0] for value, at in zip(values, self.layout, strict=False)]
        return self._joined(parts, variables)

    def moved(self, variables: Variables, step: np.ndarray) -> Variables:
        """The same likelihood, with the focal groups' means higher by `step`."""
        change = variables["slope"] @ _by_factor(step, self.layout).swapaxes(-1, -2)
        at_base = change[..., np.arange(len(self.data.items)), self.effects.base]
        change -= at_base[..., None]
        return variables | {
            "intercept": variables["intercept"] - at_base,
            "dif": np.subtract(variables["dif"], change, out=change),
            "group_mean": variables["group_mean"] + step,
        }

    def within(self, vector: np.ndarray) -> np.ndarray:
        """For each group, the free vector of its 2PL, which is a model like `pooled`."""
        slope, intercept = _within(np, self.constrain_in(np, vector, self.layout), self.layout)
        correlation = np.tile(vector[self.holds("factor_correlation")], (len(slope), 1))
        return np.hstack([slope[:, self.factors.free], intercept, correlation])

    def in_group(self, variables: Variables, group: int) -> Variables:
        """The variables of one group's 2PL, with its ``group_mean`` and ``group_sd`` by factor."""
        slope, intercept = _within(np, variables, self.layout)
        own = {
            n: _by_factor(variables[n], self.layout)[..., group, :]
            for n in ("group_mean", "group_sd")
        }
        return (
            variables
            | own
            | {"slope": slope[..., group, :, :], "intercept": intercept[..., group, :]}
        )

    @staticmethod
    def log_table(variables: Variables, node: Any, layout: Positions) -> Any:
        import pytensor.tensor as pt

        return Logistic.log_table(_side_by_side(pt, variables, layout), node, layout)

    def curves(self, variables: Variables, xp: Any = np) -> Curves:
        """Those of the items of `cells`, for one draw."""
        return self.pooled.curves(variables | _side_by_side(xp, variables, self.layout), xp)

    def most_information(self, vector: np.ndarray, by_factor: bool = False) -> float:
        return max(self.pooled.most_information(own, by_factor) for own in self.within(vector))

    def graph(self, rule: Any) -> pm.Model:
        from .graph import build_graph

        return build_graph(self, rule)

    @property
    def graph_key(self) -> Hashable:
        return super().graph_key, *((at.shape, at.tobytes()) for at in self.layout)

    def starts(self) -> list[np.ndarray]:
        """The pooled model's, with intercepts that give each group's shares of ones."""
        counts, items = self.design.counts + 0.5, np.arange(len(self.data.items))
        starts = []
        for start in self.pooled.starts():
            variables = self.pooled.constrain(start)
            spread = np.hypot(1, np.linalg.norm(variables["slope"], axis=1) / PROBIT_SCALE)
            own = np.log(counts[..., 1] / counts[..., 0]) * spread[:, None]
            intercept, zeros = own[items, self.effects.base], np.zeros(self.layout.mean_at.shape)
            variables |= {"intercept": intercept, "dif": own - intercept[:, None]}
            starts.append(self.nearest(variables | {"group_mean": zeros, "group_sd": zeros + 1}))
        return starts

    def nearest(self, variables: Variables) -> np.ndarray:
        """A free vector near `variables`, whose means take up what the fixed effects must lose."""
        if self.anchored:
            fixed = (self.effects.linking(self.design) & ~self.effects.free).T[..., None]
            lost = np.where(fixed, variables["dif"].T[..., None], 0)
            step = np.linalg.pinv(fixed * variables["slope"]) @ lost
            variables = self.moved(variables, step.reshape(self.layout.mean_at.shape))
        return self.unconstrain(variables)

    def unidentified(self) -> str | None:
        return self.pooled.unidentified()

    def orient(self, variables: Variables) -> Variables:
        agreement = (self.pooled.orient(variables)["slope"] * variables["slope"]).sum(axis=-2)
        return self._reflect(variables, np.where(agreement < 0, -1, 1))

    def _reflect(self, variables: Variables, signs: np.ndarray) -> Variables:
        by_group = signs if self.n_factors == 1 else signs[..., None, :]
        mean = variables["group_mean"] * by_group + 0.0
        return super()._reflect(variables, signs) | {"group_mean": mean}

    def draw_order(self) -> np.ndarray:
        """By the items' names, so that a seed gives the same p-values in any order of items."""
        names = np.array([*self.data.items, ""])[self.item_of_parameter]
        return np.argsort(np.argsort(names, kind="stable"))

    def estimated(self, name: str) -> np.ndarray | None:
        own = {"dif": self.effects.free, "group_sd": self.layout.sd_at >= 0}
        own["group_mean"] = np.broadcast_to(self.design.focal, self.layout.mean_at.T.shape).T
        return own.get(name)

    def __repr__(self) -> str:
        groups = f"{len(self.design.labels)} groups, with the reference"
        return f"{super().__repr__()[:-1]} in {groups} {self.declaration['reference']!r}>"


def _by_factor(values: Any, layout: Positions) -> Any:
    """A variable of the groups, with a last dimension for the factors even if there is one."""
    return values[..., None] if layout.mean_at.ndim == 1 else values


def _within(xp: Any, variables: Variables, layout: Positions) -> tuple[Any, Any]:
    """The slopes and intercepts in each group, on that group's own standard scale."""
    slope, dif = variables["slope"][..., None, :, :], xp.where(layout.known, variables["dif"], 0.0)
    mean, sd = (_by_factor(variables[n], layout)[..., None, :] for n in ("group_mean", "group_sd"))
    intercept = variables["intercept"][..., None, :] + dif.swapaxes(-1, -2)
    return slope * sd, intercept + (slope * mean).sum(axis=-1)


def _side_by_side(xp: Any, variables: Variables, layout: Positions) -> Variables:
    slope, intercept = _within(xp, variables, layout)
    return {"slope": slope.reshape((layout.known.size, -1)), "intercept": intercept.ravel()}
