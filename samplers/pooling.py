"""Hierarchical priors for optimisers, whose spread is estimated with the parameters.

Each spread maximises its own posterior, with the items' values integrated out by Laplace's
approximation (MacKay, 1992). Each mean is integrated out exactly.

A joint maximum has one trap. Shrinking every slope and stretching the abilities to match leaves the
responses' fit as it is and pleases the prior, and with more items than persons the population's
unit variance is too weak to stop that. So the prior ignores the model's `free_directions`.

Shrinking slopes and intercepts together costs little too, above all in an adaptive test. A density
of slope and intercept would reward that, so the maximum is that of the values whose prior is normal
(see `zoo.parameters.hierarchy`), without their Jacobian.
"""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import sparse

from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.hierarchy import BEND, MEAN_SD, TREND, by_steepness, spread_prior
from ..zoo.parameters.priors import HIERARCHICAL
from ..zoo.runtime.cores import by_rows
from .run import Run

_ROUNDS = 4  # of a spread's updates between two looks at the likelihood
_LEAST_FIRST_SD = 0.3
_NEGLIGIBLE_GAIN = 0.05
_NOTHING = 1e-9  # as an information


def concave_blocks(blocks: np.ndarray) -> np.ndarray:
    """Return rows x slots x slots information with every direction made to curve down."""
    size, axes = np.linalg.eigh(blocks)
    return axes * np.maximum(np.abs(size), _NOTHING)[:, None] @ axes.mT


def coordinates(free: np.ndarray, metric: Any) -> np.ndarray:
    """Return the matrix that gives how far a step goes along each of the `free` directions.

    Both are directions x elements. The sparse `metric` says which steps have no part in them.
    """
    weighted = (metric @ free.T).T
    return np.linalg.pinv(weighted @ free.T, hermitian=True) @ weighted if len(free) else free


def goes_round(gains: list[float]) -> bool:
    """Whether priors and estimates only chase each other, by steps far below a standard error.

    That happens around an item whose likelihood is nearly flat. The priors are then left alone.
    """
    return len(gains) > 2 and gains[-3] <= gains[-1] < _NEGLIGIBLE_GAIN


def _solved(information: np.ndarray, jacobians: np.ndarray, given: np.ndarray) -> np.ndarray:
    """From rows x slots x (prior precision, gradient), return Newton's steps, the variances, and
    the covariances with the excess. `jacobians` is rows x (values, excess) x slots x slots."""
    jacobian = jacobians[:, 0]
    covariance = np.linalg.inv(information + jacobian.mT @ (given[..., :1] * jacobian))
    products = np.einsum("rvs,rkvs->rvk", jacobian @ covariance, jacobians)
    return np.dstack([covariance @ given[..., 1:], products])


class Pooled:
    """The log prior as a quadratic around `centre`. It stands in for a model's `Penalty`.

    A *pool* is the values that share a prior: one factor's slopes, or all the intercepts.
    """

    determined: np.ndarray  # by element: the share of its precision that the responses give
    trend, _trend_variance = 0.0, 0.0

    def __init__(self, model: ItemModel, start: np.ndarray) -> None:
        """Begin with priors as wide as the starting values are."""
        self.model, self.layout, layout = model, model.layout, model.layout
        self.fixed_priors: Any = model.penalty  # those that are not hierarchical
        pools = []
        for name in model.hierarchical:
            each = layout.elements(name).T if name == "slope" else [layout.elements(name)]
            pools += [(name, np.isin(np.arange(layout.size), elements)) for elements in each]
        self.variable, has = map(np.array, zip(*pools, strict=True))
        self.member = has.T * 1.0  # elements x pools
        self._gammas = np.array([spread_prior(layout.blocks[name]) for name in self.variable])
        self._is_bent = "slope" in model.hierarchical and model.priors["slope"].text == HIERARCHICAL
        self._has_trend = self._is_bent and "intercept" in model.hierarchical
        sd = [layout.values(start)[pool].std() if pool.any() else 1 for pool in has]
        self._use(np.maximum(sd, _LEAST_FIRST_SD))
        self._centre_on(start, sparse.eye_array(layout.size))
        self._couple()

    def _normal_values(self, vectors: np.ndarray) -> np.ndarray:
        """Return the values whose prior is normal, and the excess, at complex steps of a vector."""
        layout, values, pools = self.layout, self.layout.values(vectors), self.variable == "slope"
        excess, sd, member = np.zeros_like(values), self.sd[pools], self.member[:, pools]
        if self._is_bent:  # by a map that keeps the mean slope in its place, with a derivative of 1
            at, factor = layout.spans["slope"], layout.blocks["slope"].first_entry[1]
            bent = np.arcsinh(values[:, at] / (BEND * sd)[factor])
            middle = bent[0].real @ member[at] / member.sum(axis=0).clip(1)
            mean, rate = BEND * sd * np.sinh(middle), BEND * sd * np.cosh(middle)
            values[:, at] = mean[factor] + rate[factor] * (bent - middle[factor])
        if self._has_trend:
            at, slope = layout.spans["intercept"], layout.value("slope", vectors)
            stretch, excess[:, at] = by_steepness(np, layout, slope, mean, sd)
            values[:, at] /= stretch
        return np.array([values - self.trend * excess, excess])

    def _centre_on(self, vector: np.ndarray, metric: Any) -> None:
        slots, self.free = self.layout.disjoint_slots, self.model.free_directions(vector)
        moved = self._normal_values(vector + 1e-20j * slots.steps)
        self.centre, (self.values, self._excess) = vector, moved[:, 0].real
        self._jacobians = slots.of(moved.imag.transpose(2, 0, 1) * 1e20).swapaxes(1, 2)
        self.jacobian = slots.sparse(self._jacobians[:, 0])
        self.along, self.coupling = coordinates(self.free, metric), 0 * self.free

    def _use(self, sd: np.ndarray) -> None:
        self.sd, self.precision = sd, self.member @ sd**-2  # by pool, and by element
        self._mean_precision = self.precision @ self.member + MEAN_SD**-2

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the (..., pools) means, from (..., elements) values."""
        return values * self.precision @ self.member / self._mean_precision

    def _deviations(self, values: np.ndarray) -> np.ndarray:
        return values - self.means(values) @ self.member.T

    def _change(self, steps: np.ndarray) -> np.ndarray:
        """Return how the values change with (..., elements) steps."""
        return (self.jacobian @ (steps - steps @ self.along.T @ self.free).T).T

    def _gradient(self, values: np.ndarray) -> np.ndarray:
        """Return the log density's gradient by the vector, at (..., elements) values."""
        plain = (self.jacobian.T @ (self.precision * self._deviations(values)).T).T
        return plain @ self.free.T @ self.along - plain

    def _coupled(self, steps: np.ndarray) -> np.ndarray:
        return steps @ self.coupling.T @ self.along + steps @ self.along.T @ self.coupling

    def _couple(self) -> None:
        """Make the prior independent of the free directions in second order too.

        They change as the items move. The likelihood's Hessian has a term for that, which is
        large when its gradient is not zero, and which the prior's must cancel.
        """
        slots, gradient = self.layout.item_slots, self._gradient(self.values)

        def by_item(vector: np.ndarray) -> np.ndarray:
            moves = (self.model.free_directions(vector) * gradient).T
            return np.einsum("rsd->rd", self.layout.disjoint_slots.of(moves)[: len(slots.elements)])

        if len(self.free):
            by_slot = slots.differences(by_item, self.centre).transpose(1, 0, 2)
            plain = slots.total(by_slot.reshape(len(self.free), -1))
            self.coupling = plain - plain @ self.free.T @ self.along

    def is_flat(self) -> bool:
        return False

    def at(self, vector: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log density, its gradient, and the other priors' curvature by element."""
        (value, gradient, curvature), step = self.fixed_priors.at(vector), vector - self.centre
        values, coupled = self.values + self._change(step), self._coupled(step)
        value -= (values * self.precision @ self._deviations(values) + coupled @ step) / 2
        return value, gradient + self._gradient(values) - coupled, curvature

    def times(self, vector: np.ndarray, steps: np.ndarray) -> np.ndarray:
        pooled = self._coupled(steps) - self._gradient(self._change(steps))
        return pooled + self.fixed_priors.times(vector, steps)

    def add_to(self, matrix: np.ndarray, vector: np.ndarray) -> None:
        matrix += self.times(vector, np.eye(len(vector)))

    def within(self, vector: np.ndarray) -> Any:
        pooled = self.jacobian.T @ sparse.diags_array(self.precision) @ self.jacobian
        return (pooled + self.fixed_priors.within(vector)).tocsr()

    def updated(self, vector: np.ndarray, gradient: np.ndarray, information: Any) -> Self:
        """Return the prior around `vector`, with spreads that suit the likelihood there.

        `gradient` and `information` are the likelihood's. Only each item's own block is read.
        """
        new, slots = copy(self), self.layout.disjoint_slots
        is_free = np.abs(vector) < self.layout.limits
        blocks = by_rows(concave_blocks, slots.blocks(information))
        new._centre_on(vector, slots.sparse(blocks))
        blocks += slots.blocks(self.fixed_priors.within(vector)) * (slots.elements >= 0)[..., None]
        gradient = gradient + self.fixed_priors.at(vector)[1]
        for _ in range(_ROUNDS):
            given = slots.of(np.c_[new.precision, (gradient + new._gradient(new.values)) * is_free])
            found = by_rows(_solved, blocks, new._jacobians, given)
            step, variance, with_excess = slots.total(found.reshape(-1, 3).T)
            new.determined, step = 1 - new.precision * variance, step.clip(-2, 2)
            new._use(new._spreads(values := new.values + new._change(step)))
        # One step of Fisher scoring, for the regression of the intercepts on their excess.
        step -= step @ new.along.T @ new.free
        excess = new._excess + slots.sparse(new._jacobians[:, 1]) @ step
        score = new.precision @ (new._deviations(values) * excess + with_excess)
        new._trend_variance = 1 / (new.determined * new.precision @ excess**2 + MEAN_SD**-2)
        new.trend += new._trend_variance * (score - new.trend / MEAN_SD**2)
        new._couple()
        return new

    def _spreads(self, values: np.ndarray) -> np.ndarray:
        """Return the SDs at which their posterior is level on the log scale."""
        member, told = self.member, self.determined * self.precision
        for_mean = told**2 @ member * self.sd**2 / (told @ member + MEAN_SD**-2)
        (shape, rate), squares = self._gammas.T, self._deviations(values) ** 2 @ member
        cubics = np.c_[rate, self.determined @ member - for_mean - shape, 0 * rate, -squares]
        return np.array([np.roots(cubic).real.max() for cubic in cubics])

    @property
    def n_parameters(self) -> float:
        """How many parameters' worth of precision the priors give."""
        return float(((1 - self.determined) @ self.member).sum())

    def reported(self, variance_of: Callable, settings: Run) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the means, SDs and trend with their errors, and draws of them.

        `variance_of` gives the variances of the weighted sums of elements in its argument's rows.
        """
        member, mean, sd = self.member.T, self.means(self.values), self.sd
        by_mean = member * self.precision / self._mean_precision[:, None]
        mean_se = np.sqrt(variance_of(by_mean @ self.jacobian) + 1 / self._mean_precision)
        squares = np.maximum(member.sum(axis=1) * sd**2, _NOTHING)
        by_log_sd = member * self._deviations(self.values) / squares[:, None]
        told = 2 * member @ self.determined**2 + self._gammas[:, 1] * sd
        log_sd_se = np.sqrt(variance_of(by_log_sd @ self.jacobian) + 1 / told)
        rng = np.random.default_rng([settings.seed, 1])
        noise = rng.standard_normal((3, settings.chains, settings.draws, len(member)))
        sd_se = sd * np.sqrt(np.exp(log_sd_se**2) * np.expm1(log_sd_se**2))  # as a lognormal's
        found = {"mean": mean, "mean_se": mean_se, "sd": sd, "sd_se": sd_se}
        drawn = {"mean": mean + mean_se * noise[0], "sd": sd * np.exp(log_sd_se * noise[1])}
        estimate, draws = self._labelled(found), self._labelled(drawn, "chain", "draw")
        if self._has_trend:
            estimate[TREND], estimate[f"{TREND}_se"] = self.trend, (se := self._trend_variance**0.5)
            draws[TREND] = ("chain", "draw"), self.trend + se * noise[2, ..., 0]
        return estimate, draws

    def _labelled(self, arrays: dict[str, np.ndarray], *dims: str) -> xr.Dataset:
        found = {}
        for name in self.model.hierarchical:
            for kind, values in arrays.items():
                pools = xr.Variable((*dims, "factor"), values[..., self.variable == name])
                found[f"{name}_{kind}"] = pools if name == "slope" else pools.squeeze("factor")
        return xr.Dataset(found)
