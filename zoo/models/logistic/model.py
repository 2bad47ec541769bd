"""The one- to four-parameter logistic models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.readers import read_responses
from ...data.responses import Responses
from ...items.curves import Curves
from ...runtime.errors import InputError, listing, whole_number
from ..factor_model import PROBIT_SCALE, FactorModel
from ..model import ASYMPTOTES, SHARED, Variables
from ..simulation import responses
from .priors import as_texts, named_priors, penalty_of

if TYPE_CHECKING:
    import pymc as pm

# Guessing values and ceilings to start from.
_FIRST_ASYMPTOTES = ((0.2, 0.95), (0.05, 0.99), (0.35, 0.85))
_LEAST_SPAN = 0.01

_NOT_FIDUCIAL = "The fiducial methods belong to Graded, which for binary items is the 2PL."


class Positions(NamedTuple):
    """Where each variable is in the free vector."""

    slope_at: np.ndarray  # items x factors, and 0 for a fixed zero
    is_free: np.ndarray
    intercept_at: np.ndarray
    guessing_at: np.ndarray  # a scalar if the model lacks the variable
    ceiling_at: np.ndarray


class Logistic(FactorModel):
    """P(Y = 1) = guessing + (ceiling - guessing) * expit(intercept + slope . ability).

    Items are binary, and the higher of an item's two categories counts as 1. Abilities are standard
    normal, and missing cells are skipped. A fit has the variables ``slope`` (item, factor) and
    ``intercept`` (item), and those of ``guessing``, ``ceiling`` and ``factor_correlation`` that the
    model has.

    Parameters
    ----------
    data : Responses, DataFrame or array
    factors : int, mapping or DataFrame
        As for `Graded`, and so are `correlated` and `anchors`.
    parameters : {1, 2, 3, 4}
        With 1, the items of a factor share one slope. 3 adds ``guessing``, and 4 ``ceiling``.
    priors : str or mapping, optional
        ``"default"``, ``"none"`` (flat on the asymptotes), ``"cho"`` (Cho, 2020), or text for any
        variable, as in ``{"guessing": "Beta(6, 16)", "ceiling": None}``. Every method uses the
        asymptotes' priors, and a Normal one on the intercepts; only ``nuts`` uses the others.

    Examples
    --------
    >>> import itemzoo as iz
    >>> model = iz.Logistic(iz.datasets.lsat7(), parameters=1)
    >>> iz.fit(model, seed=1).estimate["slope"].values.round(2).ravel().tolist()
    [1.01, 1.01, 1.01, 1.01, 1.01]

    References
    ----------
    Cho, A. E. (2020). Gaussian variational estimation for multidimensional item response theory.
    """

    name = "logistic"
    optimisers_use_priors = True
    methods = ("ml", "gvem", "nuts")
    layout: Positions

    def __init__(
        self,
        data: Responses | pd.DataFrame | np.ndarray,
        factors: int | Mapping[str, Sequence[str]] | pd.DataFrame = 1,
        parameters: int = 2,
        *,
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str | None] | None = None,
    ) -> None:
        self.parameters = whole_number("parameters", parameters, 1, 4)
        self.data = read_responses(data)
        check_binary(self.data, "Logistic")
        self._declare_factors(factors, correlated, anchors)
        free, items = self.factors.free, np.arange(len(self.data.items))
        owners = {"slope": np.nonzero(free)[0]}
        if parameters == 1:
            if self.factors.anchors:
                raise InputError(
                    "Equal slopes leave nothing to explore: with parameters=1, give one factor, or "
                    "name each factor's items."
                )
            self.slope_at = np.where(free, np.arange(self.n_factors), -1)
            owners["slope"] = np.full(self.n_factors, SHARED)
        self.asymptotes = ASYMPTOTES[: max(self.parameters - 2, 0)]
        by_item = ("intercept", *self.asymptotes)
        self._declare_variables(
            {"slope": ("item", "factor")} | dict.fromkeys(by_item, ("item",)),
            owners | dict.fromkeys(by_item, items),
        )
        places = [np.flatnonzero(self.holds(name)) for name in ("intercept", *ASYMPTOTES)]
        self.layout = Positions(
            np.maximum(self.slope_at, 0), free, *(at if len(at) else np.array(0) for at in places)
        )
        self._declare_priors(as_texts(priors, self.asymptotes), named_priors(self.asymptotes))
        self.declaration["parameters"] = self.parameters
        self.penalty, covered = penalty_of(self.priors, self.variable_of_parameter)
        self.own_priors = tuple(name for name in self.own_priors if name not in covered)
        self.refusals = dict.fromkeys(("fiducial", "polytope"), _NOT_FIDUCIAL)
        # The 1PL and 3PL change when an item's categories change places.
        self._screen(self._assumptions(rising=self.parameters in (1, 3)))

    @staticmethod
    def simulate(
        slope: Any,
        intercept: Any,
        *,
        persons: int,
        seed: Any = None,
        guessing: Any = 0.0,
        ceiling: Any = 1.0,
        factor_correlation: Any = None,
    ) -> pd.DataFrame:
        """Draw the responses of new persons, as a table of 0 and 1.

        Parameters
        ----------
        slope : array of shape (item,) or (item, factor)
        intercept : array of shape (item,)
        guessing, ceiling : float or array of shape (item,)
        persons, seed, factor_correlation
            As in `Graded.simulate`.

        Examples
        --------
        >>> import itemzoo as iz
        >>> iz.Logistic.simulate([1.0, 2.0], [1, -1], guessing=0.25, persons=100, seed=1).shape
        (100, 2)
        """
        try:
            valid = np.ndim(intercept) == 1 and np.isfinite(np.asarray(intercept, float)).all()
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError("`intercept` must hold one finite number for each item.")
        return responses(slope, intercept, [guessing, ceiling], factor_correlation, persons, seed)

    @staticmethod
    def constrain_in(xp: Any, vectors: Any, layout: Positions) -> Variables:
        asymptotes = zip(ASYMPTOTES, layout[-2:], strict=True)
        return {
            "slope": xp.where(layout.is_free, vectors[..., layout.slope_at], 0.0),
            "intercept": vectors[..., layout.intercept_at],
            **{name: vectors[..., at] + 0.5 for name, at in asymptotes if at.ndim},
        }

    def unconstrain(self, variables: Variables) -> np.ndarray:
        slope, free = variables["slope"], self.factors.free
        if self.parameters == 1:
            slope = (slope * free).sum(axis=-2) / free.sum(axis=0)
        parts = [slope if self.parameters == 1 else slope[..., free], variables["intercept"]]
        return self._joined(parts + [variables[name] - 0.5 for name in self.asymptotes], variables)

    @staticmethod
    def log_table(variables: Variables, node: Any, layout: Any) -> Any:
        import pytensor.tensor as pt

        from ..graded.table import GradedTable

        slope, intercept = variables["slope"].sum(axis=1), variables["intercept"][:, None]
        table = GradedTable()(slope, intercept, node, 2 * slope.shape[0])
        if "guessing" not in variables:
            return table
        guessing = variables["guessing"]
        ceiling = variables.get("ceiling", pt.ones_like(guessing))
        floor, span = (
            pt.stack(pair, axis=1).reshape((-1, 1))
            for pair in ((1 - ceiling, guessing), (ceiling - guessing,) * 2)
        )
        return pt.log(floor + span * pt.exp(table) + 1e-300)

    def curves(self, variables: Variables, xp: Any = np) -> Curves:
        slope, intercept = self._independent_slopes(variables, xp), variables["intercept"]
        cut = xp.where([False, True, False], intercept[..., None], np.array([np.inf, 0, -np.inf]))
        asymptotes = [variables[name] for name in self.asymptotes]
        return Curves(slope, cut, xp.stack(asymptotes, axis=-1) if asymptotes else slope[..., :0])

    def graph(self, rule: Any) -> pm.Model:
        from ..factor_graph import factor_graph

        self.priors["intercept"].log_density(np.zeros(1))  # to name a bad argument now
        names = ("intercept", *self.asymptotes)
        return factor_graph(
            self,
            rule,
            lambda: {name: self.priors[name].variable(name, ("item",)) for name in names},
        )

    def starts(self) -> list[np.ndarray]:
        """Each first guess with usual asymptotes, and the best one with low and high ones."""
        usual, *others = _FIRST_ASYMPTOTES
        pairs = [(guess, usual) for guess in self._first_guesses]
        pairs += [(self._first_guesses[0], ends) for ends in others if self.asymptotes]
        return [self.start_from(*guess, ends) for guess, ends in pairs]

    def start_from(
        self,
        loading: np.ndarray,
        correlation: np.ndarray,
        ends: tuple[float, float] = _FIRST_ASYMPTOTES[0],
    ) -> np.ndarray:
        """A free vector from a linear factor analysis, with asymptotes near `ends`."""
        share = self.data.counts[:, 1] / self.data.counts.sum(axis=1)
        guessing = np.minimum(ends[0], 0.7 * share) * (self.parameters > 2)
        ceiling = 1 - np.minimum(1 - ends[1], 0.7 * (1 - share)) * (self.parameters > 3)
        below = (ceiling - share) / (ceiling - guessing)
        # From the loading of a response to that of the normal variate behind it.
        density = np.exp(-((np.log(1 / below - 1) / PROBIT_SCALE) ** 2) / 2) / np.sqrt(2 * np.pi)
        stretch = np.minimum(np.sqrt(share * (1 - share)) / (density * (ceiling - guessing)), 2.5)
        variables = self._matching(loading * stretch[:, None], correlation, below[:, None])
        others = {"intercept": variables["intercept"][:, 0], "guessing": guessing}
        return self.unconstrain(variables | others | {"ceiling": ceiling})

    def allows(self, vector: np.ndarray) -> bool:
        variables = self.constrain(vector)
        return bool(
            np.min(variables.get("ceiling", 1) - variables.get("guessing", 0)) >= _LEAST_SPAN
        )

    def unidentified(self) -> str | None:
        if self.parameters == 1 and self.n_factors == 1:
            return None if self.data.answered.max() > 1 else self._too_few_for_one(2)
        n_items, size = len(self.data.items), len(self.item_of_parameter)
        if (reason := super().unidentified()) or n_items > 20 or size < 2**n_items:
            return reason
        return (
            f"{n_items} binary items have {2**n_items - 1} free pattern probabilities, too few to "
            f"identify {size} parameters. Use fewer `parameters` or factors."
        )

    def orient(self, variables: Variables) -> Variables:
        if "ceiling" in variables:  # a curve is the same with its ends and its logit turned round
            ends = [variables[name] for name in ASYMPTOTES]
            sign = np.where(ends[1] < ends[0], -1, 1)
            variables = variables | {
                "slope": variables["slope"] * sign[..., None] + 0.0,
                "intercept": variables["intercept"] * sign,
                **dict(zip(ASYMPTOTES, np.sort(ends, axis=0), strict=True)),
            }
        if self.parameters > 1:
            return super().orient(variables)
        return self._reflect(variables, np.where(variables["slope"].sum(axis=-2) < 0, -1, 1))


def check_binary(data: Responses, model: str) -> None:
    chosen = dict(zip(data.items, (data.counts > 0).sum(axis=1), strict=True))
    wide = [item for item in data.items if chosen[item] > 2]
    if wide := wide or [item for item in data.items if len(data.categories[item]) > 2]:
        other = "use Graded" if model == "Logistic" else "leave them out with `items`"
        raise InputError(
            f"{model} needs binary items, but there are more than two categories in "
            f"{listing(wide)}: {wide[0]!r} has {listing(data.categories[wide[0]])}. Score such "
            f"items as 0 and 1 or with `key`, name any missing code with `missing`, or {other}."
        )
