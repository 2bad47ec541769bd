"""Hierarchical priors for optimisers, whose spread is estimated with the parameters.

Each spread maximises its own posterior, with the items' values integrated out by Laplace's
approximation (MacKay, 1992). Each mean is integrated out exactly.

A joint maximum has one trap. Shrinking every slope and stretching the abilities to match leaves the
responses' fit as it is and pleases the prior, and with more items than persons the population's
unit variance is too weak to stop that. So the prior is made blind to the model's `free_directions`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from ..zoo.models.item_model.model import ItemModel
from ..zoo.parameters.chain import Slots
from ..zoo.parameters.penalty import Penalty
from ..zoo.parameters.priors import HIERARCHICAL_MEAN_SD, spread_prior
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


class Pools(NamedTuple):
    """A *pool* is the values that share a prior: one factor's slopes, or all the intercepts."""

    model: ItemModel
    others: Penalty  # the priors that are not hierarchical
    member: np.ndarray  # elements x pools, of 0 and 1
    variable: np.ndarray  # by pool

    @classmethod
    def of(cls, model: ItemModel) -> Pools:
        layout, columns, names = model.layout, [], []
        for name in model.hierarchical:
            elements = layout.elements(name)
            for own in elements.T if name == "slope" else [elements]:
                columns.append(np.isin(np.arange(layout.size), own))
                names.append(name)
        return cls(model, model.penalty, np.column_stack(columns) * 1.0, np.array(names))

    def first(self, vector: np.ndarray) -> Pooled:
        """Return priors as wide as the starting values are."""
        values = self.model.layout.values(vector)
        sd = np.array([values[own > 0].std() if own.any() else 1 for own in self.member.T])
        return Pooled.at_vector(
            self, vector, np.maximum(sd, _LEAST_FIRST_SD), sparse.eye_array(len(vector))
        )._with_coupling()


class Pooled(NamedTuple):
    """The log prior as a quadratic around `centre`. It stands in for a model's `Penalty`."""

    pools: Pools
    centre: np.ndarray
    sd: np.ndarray  # by pool
    jacobian: Any
    free: np.ndarray  # directions x elements, which the prior does not see
    along: np.ndarray  # their `coordinates`
    coupling: np.ndarray  # directions x elements; see `_with_coupling`
    determined: Any = None  # by element: the share of its precision that the responses give

    @classmethod
    def at_vector(cls, pools: Pools, vector: np.ndarray, sd: np.ndarray, metric: Any) -> Pooled:
        free = pools.model.free_directions(vector)
        return cls(
            pools,
            vector,
            sd,
            pools.model.layout.jacobian(vector),
            free,
            coordinates(free, metric),
            0 * free,
        )

    @property
    def precision(self) -> np.ndarray:
        """By element."""
        return self.pools.member @ self.sd**-2

    @property
    def _mean_precision(self) -> np.ndarray:
        return self.precision @ self.pools.member + HIERARCHICAL_MEAN_SD**-2

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the (..., pools) means, from (..., elements) values."""
        return values * self.precision @ self.pools.member / self._mean_precision

    def _deviations(self, values: np.ndarray) -> np.ndarray:
        return values - self.means(values) @ self.pools.member.T

    def _change(self, steps: np.ndarray) -> np.ndarray:
        """Return how the values change with (..., elements) steps."""
        return (self.jacobian @ (steps - steps @ self.along.T @ self.free).T).T

    def _pull(self, values: np.ndarray) -> np.ndarray:
        """Return minus the gradient by the vector, at (..., elements) values."""
        plain = (self.jacobian.T @ (self.precision * self._deviations(values)).T).T
        return plain - plain @ self.free.T @ self.along

    def _coupled(self, steps: np.ndarray) -> np.ndarray:
        return steps @ self.coupling.T @ self.along + steps @ self.along.T @ self.coupling

    def _with_coupling(self) -> Pooled:
        """Return the prior blind to the free directions in second order too.

        They change as the items move. The likelihood's curvature has a term for that, which is
        large when its gradient is not zero, and which the prior's must cancel.
        """
        model, pull = self.pools.model, self._pull(self.pools.model.layout.values(self.centre))
        slots, own = model.layout.item_slots, model.layout.own_slots
        if not len(self.free):
            return self
        by_item = slots.differences(
            lambda vector: own.of((model.free_directions(vector) * -pull).T).sum(axis=1)[
                : len(slots.elements)
            ],
            self.centre,
        )
        plain = slots.total(by_item.transpose(1, 0, 2).reshape(len(self.free), -1))
        return self._replace(coupling=plain - plain @ self.free.T @ self.along)

    def is_flat(self) -> bool:
        return False

    def at(self, vector: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log density, its gradient, and the other priors' curvature by element."""
        value, gradient, bend = self.pools.others.at(vector)
        values = self.pools.model.layout.values(self.centre) + self._change(vector - self.centre)
        value -= values * self.precision @ self._deviations(values) / 2
        coupled = self._coupled(vector - self.centre)
        value -= coupled @ (vector - self.centre) / 2
        return value, gradient - self._pull(values) - coupled, bend

    def times(self, vector: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return (
            self.pools.others.times(vector, steps)
            + self._pull(self._change(steps))
            + self._coupled(steps)
        )

    def add_to(self, matrix: np.ndarray, vector: np.ndarray) -> None:
        matrix += self.times(vector, np.eye(len(vector)))

    def within(self, vector: np.ndarray) -> Any:
        own = self.jacobian.T @ sparse.diags_array(self.precision) @ self.jacobian
        return (own + self.pools.others.within(vector)).tocsr()

    def updated(self, vector: np.ndarray, gradient: np.ndarray, information: Any) -> Pooled:
        """Return the prior around `vector`, with spreads that suit the likelihood there.

        `gradient` and `information` are the likelihood's. Only each item's own block is read.
        """
        slots: Slots = self.pools.model.layout.own_slots
        blocks = concave_blocks(slots.blocks(information))
        new = Pooled.at_vector(self.pools, vector, self.sd, slots.sparse(blocks))
        values, is_held = (
            self.pools.model.layout.values(vector),
            np.abs(vector) >= self.pools.model.layout.limits,
        )
        for _ in range(_ROUNDS):
            prior = slots.blocks(new.within(vector)) * (slots.elements >= 0)[..., None]
            covariance = slots.sparse(np.linalg.inv(blocks + prior))
            step = covariance @ ((gradient + new.at(vector)[1]) * ~is_held)
            variance = (new.jacobian @ covariance * new.jacobian).sum(axis=1)
            new = new._replace(determined=1 - new.precision * variance)
            new = new._replace(sd=new._spreads(values + new._change(step.clip(-2, 2))))
        return new._with_coupling()

    def _spreads(self, values: np.ndarray) -> np.ndarray:
        """Return the SDs at which their posterior is level on the log scale."""
        member, told = self.pools.member, self.determined * self.precision
        for_mean = told**2 @ member * self.sd**2 / (told @ member + HIERARCHICAL_MEAN_SD**-2)
        counts, squares = (
            self.determined @ member - for_mean,
            self._deviations(values) ** 2 @ member,
        )
        cubics = [
            [rate, count - shape, 0, -square]
            for (shape, rate), count, square in zip(self._gammas, counts, squares, strict=True)
        ]
        return np.array([np.roots(cubic).real.max() for cubic in cubics])

    @property
    def _gammas(self) -> np.ndarray:
        blocks = self.pools.model.layout.blocks
        return np.array([spread_prior(blocks[name]) for name in self.pools.variable])

    @property
    def n_parameters(self) -> float:
        """How many parameters' worth of precision the priors give."""
        return float(((1 - self.determined) @ self.pools.member).sum())

    def reported(self, variance_of: Any, settings: Run) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the means and SDs with their errors, and draws of them.

        `variance_of` gives the variances of the weighted sums of elements in its argument's rows.
        """
        member, values = self.pools.member.T, self.pools.model.layout.values(self.centre)
        by_mean = member * self.precision / self._mean_precision[:, None]
        mean_se = np.sqrt(variance_of(by_mean @ self.jacobian) + 1 / self._mean_precision)
        by_log_sd = (
            member
            * self._deviations(values)
            / np.maximum(member.sum(axis=1) * self.sd**2, _NOTHING)[:, None]
        )
        told = 2 * member @ self.determined**2 + self._gammas[:, 1] * self.sd
        log_sd_se = np.sqrt(variance_of(by_log_sd @ self.jacobian) + 1 / told)
        noise = np.random.default_rng([settings.seed, 1]).standard_normal(
            (2, settings.chains, settings.draws, len(member))
        )
        mean = self.means(values)
        found = {"mean": mean, "mean_se": mean_se, "sd": self.sd, "sd_se": self.sd * log_sd_se}
        drawn = {"mean": mean + mean_se * noise[0], "sd": self.sd * np.exp(log_sd_se * noise[1])}
        return self._labelled(found, ()), self._labelled(drawn, ("chain", "draw"))

    def _labelled(self, arrays: dict[str, np.ndarray], leading: tuple[str, ...]) -> xr.Dataset:
        found = {}
        for name in self.pools.model.hierarchical:
            for kind, values in arrays.items():
                own, by_factor = values[..., self.pools.variable == name], name == "slope"
                found[f"{name}_{kind}"] = (
                    ((*leading, "factor"), own) if by_factor else (leading, own[..., 0])
                )
        return xr.Dataset(found)
