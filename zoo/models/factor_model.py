"""What models with slopes on normal factors share: first guesses, identification and signs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..data.association import Association, main_axis, mostly_positive
from ..data.screening import Assumptions
from ..parameters.priors import Prior, choose_priors
from ..population import linear
from ..population.factors import correlation_of, declare, free_of, numbered, undetermined
from ..runtime.errors import InputError, listing
from .model import SHARED, Model, Variables

MAX_ITEMS = 2000
PROBIT_SCALE = 1.7
VAGUE_PRIORS = {"slope": "StudentT(3, mu=0, sigma=2.5)", "intercept": "StudentT(3, mu=0, sigma=5)"}

_CORRELATION_PRIOR = {"factor_correlation": "LKJ(1)"}
_LONGEST_FIRST_LOADING = 0.85
_POSITIVE_FAMILIES = (
    *("LogNormal", "Lognormal", "Gamma", "InverseGamma", "Exponential", "Weibull"),
    *("HalfNormal", "HalfStudentT", "HalfCauchy"),
)
# Less information than this about a factor is a reliability under 0.1.
_LEAST_INFORMATION = 0.1

# Below this cosine with a factor's first guess, that guess does not decide its sign.
_ALIKE = 0.5


class FactorModel(Model):
    """Its variables include ``slope`` and ``intercept``, and end with any correlations."""

    priors: dict[str, Prior]

    def _declare_factors(self, factors: Any, correlated: Any, anchors: Any) -> None:
        """Check `data`, and set `factors`, `slope_at`, `outcome_of` and `coords`."""
        items, chosen = self.data.items, self.data.counts > 0
        if len(items) > MAX_ITEMS:
            name = type(self).__name__
            raise InputError(f"{name} takes at most {MAX_ITEMS:,} items; got {len(items):,}.")
        if constant := [item for item, row in zip(items, chosen, strict=True) if row.sum() < 2]:
            raise InputError(
                f"Fewer than two different responses were given to {listing(constant)}, so there "
                "is nothing to estimate. Leave such items out with the `items` option."
            )
        self._solutions: dict[int, list[linear.Solution]] = {}
        self.factors = declare(
            factors, correlated, anchors, items, lambda size: self._unrotated(size)[0].loading
        )
        if self.n_factors > 1 and self.data.answered.max() < len(items):
            self._linked()
        self.slope_at, self.outcome_of = numbered(self.factors.free), numbered(chosen)
        self.coords = {"item": list(items), "factor": list(self.factors.names)}
        if self.factors.correlated:
            self.coords["other_factor"] = self.coords["factor"]

    def _declare_variables(
        self, dims: dict[str, tuple[str, ...]], owners: dict[str, np.ndarray]
    ) -> None:
        """Each variable's dimensions, and the item that owns each of its free values."""
        if self.factors.correlated:
            dims = dims | {"factor_correlation": ("factor", "other_factor")}
            owners = owners | {"factor_correlation": np.full(self.factors.n_correlations, SHARED)}
        self.dims = dims | {"difficulty": dims["intercept"], "loading": dims["slope"]}
        self.item_of_parameter = np.concatenate(list(owners.values()))
        self.variable_of_parameter = np.repeat(list(owners), [len(v) for v in owners.values()])

    def _declare_priors(self, asked: Any, named: Mapping[str, dict[str, str]]) -> None:
        """Set `priors`, `own_priors` and `declaration`."""
        if self.factors.correlated:
            named = {name: texts | _CORRELATION_PRIOR for name, texts in named.items()}
        self.priors = choose_priors(asked, named)
        texts = {name: prior.text for name, prior in self.priors.items()}
        self.own_priors = tuple(name for name in texts if texts[name] != named["default"][name])
        self.declaration = {**self.factors.declaration, "priors": texts}

    def _assumptions(self, rising: bool = False) -> Assumptions:
        """With `rising`, or a prior that allows only positive slopes, no item may be reversed."""
        positive = self.priors["slope"].family in _POSITIVE_FAMILIES
        together = (
            np.ones((len(self.slope_at), 1), bool) if self.factors.anchors else self.factors.free
        )
        return Assumptions(
            rising=together if rising or positive else None,
            item_parameters=len(self.item_of_parameter) // len(self.data.items),
        )

    def constrain(self, vectors: np.ndarray) -> Variables:
        variables = super().constrain(vectors)
        if self.factors.correlated:
            free = vectors[..., -self.factors.n_correlations :]
            variables["factor_correlation"] = correlation_of(np, free, self.n_factors)
        return variables

    def _joined(self, parts: list[np.ndarray], variables: Variables) -> np.ndarray:
        """Free vectors, from all their parts but the correlations."""
        if self.factors.correlated:
            parts = [*parts, free_of(np, variables["factor_correlation"], self.n_factors)]
        return np.concatenate(parts, axis=-1)

    @property
    def graph_key(self) -> Hashable:
        shapes = [(array.shape, array.tobytes()) for array in (self.outcome_of, self.slope_at)]
        return self.name, tuple(self.declaration["priors"].items()), *shapes

    def priors_orient(self) -> bool:
        density = self.priors["slope"].log_density(np.outer([1, -1], np.geomspace(0.01, 30, 50)))
        return not np.allclose(*density)

    def derive(self, variables: Variables) -> Variables:
        slope, intercept = variables["slope"], variables["intercept"]
        variance = (self._independent_slopes(variables) ** 2).sum(axis=-1, keepdims=True)
        length = slope if self.n_factors == 1 else np.sqrt(variance)
        with np.errstate(divide="ignore", invalid="ignore"):
            difficulty = -intercept / (length if "threshold" in self.coords else length[..., 0])
        # Liu (2015), equations 4.3, 4.6 and 4.8.
        return {"difficulty": difficulty, "loading": slope / np.sqrt(variance + PROBIT_SCALE**2)}

    @staticmethod
    def _matching(loading: np.ndarray, correlation: np.ndarray, below: np.ndarray) -> Variables:
        """Variables with about these loadings, and these items x thresholds shares below."""
        common = (loading @ correlation * loading).sum(axis=1, keepdims=True)
        loading = loading / np.maximum(1, np.sqrt(common) / _LONGEST_FIRST_LOADING)
        spread = 1 / np.sqrt(1 - np.minimum(common, _LONGEST_FIRST_LOADING**2))
        return {
            "slope": PROBIT_SCALE * loading * spread,
            "intercept": np.log(1 / below - 1) * spread,
            "factor_correlation": correlation,
        }

    @cached_property
    def _association(self) -> Association:
        return Association.of(self.data)

    def _linked(self) -> Association:
        members = self._association.members()
        if len(members) > 1:
            names = listing(self.data.items[item] for item in min(members, key=len))
            raise InputError(
                f"Nobody answered one of {names} together with one of the other items, so they "
                "cannot share several factors. Fit these sets of items apart."
            )
        return self._association

    def _unrotated(self, size: int) -> list[linear.Solution]:
        if size not in self._solutions:
            self._solutions[size] = linear.exploratory(self._linked(), size, len(self.data.persons))
        return self._solutions[size]

    @cached_property
    def _first_guesses(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Standardised loadings and factor correlations, the most promising first."""
        if self.n_factors == 1:
            return [(0.9 * first[:, None], np.eye(1)) for first in self._association.loadings]
        if self.factors.anchors:
            found = [linear.anchored(s, self.factors) for s in self._unrotated(self.n_factors)]
        else:
            found = linear.confirmatory(self._association, self.factors, len(self.data.persons))
        return [(solution.loading, solution.correlation) for solution in found]

    def _independent_slopes(self, variables: Variables, xp: Any = np) -> Any:
        slope = variables["slope"]
        return slope @ self.factor_root(variables, xp) if self.factors.correlated else slope

    def collapsed(self, draws: Variables) -> list[str]:
        """Name the factors of which the responses say next to nothing."""
        squares = np.median(draws["slope"].reshape(-1, *self.slope_at.shape) ** 2, axis=0)
        # A logistic variate has the information 1/3, and a response tells less.
        information = np.sort(squares, axis=0)[-self._longest :].sum(axis=0) / 3
        lost = np.array(self.factors.names)[information < _LEAST_INFORMATION]
        remedy = "Look for reversed or unrelated items" + ", or drop it" * (self.n_factors > 1)
        return [
            f"The factor {listing(lost)} has collapsed: its slopes are near zero, so its scores "
            f"and difficulties mean nothing. {remedy}."
        ] * bool(len(lost))

    def unidentified(self) -> str | None:
        return self._too_few_for_one() if self.n_factors == 1 else self._too_few_for_several

    def _too_few_for_one(self, fewest: int = 3) -> str | None:
        items = min(self._association.members(), key=len)
        if len(items) >= fewest:
            return None
        names = listing(self.data.items[item] for item in items)
        linked = "" if len(items) == len(self.data.items) else " that persons answered together"
        return (
            f"One factor needs at least {fewest} items{linked} to identify slopes; got only "
            f"{names}."
        )

    @cached_property
    def _too_few_for_several(self) -> str | None:
        pairs = self._association.together & ~np.eye(len(self.data.items), dtype=bool)
        if not (loose := undetermined(self.factors, pairs)):
            return None
        remedy = "Use fewer factors" if self.factors.anchors else "Give each at least 3 items"
        together = "" if self._association.together.all() else ", or too few answered together,"
        if together:
            remedy += ", and have some persons answer items of each pair of factors"
        return (
            f"The loading pattern is not identified: there are too few items{together} to "
            f"determine the parameters of {listing(loose)}. {remedy}."
        )

    def orient(self, variables: Variables) -> Variables:
        loading = self.derive(variables)["loading"]
        if self.n_factors == 1:
            signs = self._association.signs(loading[..., 0])
            return {**variables, "slope": variables["slope"] * signs[..., None]}
        signs = np.empty((*loading.shape[:-2], self.n_factors))
        for factor, free in enumerate(self.factors.free.T):
            draws, guess = loading[..., free, factor], self._first_guesses[0][0][free, factor]
            axis = main_axis(draws.reshape(-1, len(guess)))
            alike = abs(axis @ guess) > _ALIKE * np.linalg.norm(guess)
            axis *= np.sign(axis @ guess) if alike else mostly_positive(axis)
            signs[..., factor] = np.where(draws @ axis < 0, -1, 1)
        return self._reflect(variables, signs)

    def reflections(self, variables: Variables) -> list[Variables]:
        ones = np.ones(self.n_factors)
        flips = [-ones, *(ones - 2 * np.eye(len(ones)) if len(ones) > 1 else ())]
        return [variables, *(self._reflect(variables, signs) for signs in flips)]

    def _reflect(self, variables: Variables, signs: np.ndarray) -> Variables:
        # Adding zero keeps a fixed slope from becoming -0.0.
        turned = {"slope": variables["slope"] * signs[..., None, :] + 0.0}
        if self.factors.correlated:
            both = signs[..., None] * signs[..., None, :]
            turned["factor_correlation"] = variables["factor_correlation"] * both
        return variables | turned
