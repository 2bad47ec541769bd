"""GVEM's cycle for several groups, with a lasso on the DIF effects (Cho, 2020, section IV.3.1).

The E-step is that of each group's own 2PL. Its sums are taken to the common scale of the abilities,
where those of all groups add up to an ordinary M-step for the slopes and intercepts.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from ...zoo.models.dif import DIF
from ...zoo.models.dif.effects import CONSTANT_SD
from ...zoo.models.dif.groups import split
from ...zoo.parameters.blocks import Variables
from ...zoo.population.normal import SD_LIMIT
from ..gvem.ascent import Ascent
from ..gvem.cycle import Objective
from ..gvem.state import State, moment_map, unpacked


class GroupedState(NamedTuple):
    coefficient: np.ndarray
    correlation: np.ndarray
    dif: np.ndarray  # items x groups, with zero where it is not known
    mean: np.ndarray  # groups x factors
    log_sd: np.ndarray
    moments: np.ndarray  # on the common scale; the patterns of one group after another

    def parameters(self) -> np.ndarray:
        return np.concatenate([values.ravel() for values in self[:-1]])

    def scales(self) -> np.ndarray:
        """For each group, what takes (its standard abilities, 1) to (the common ones, 1)."""
        n_groups, size = self.mean.shape
        whole = np.tile(np.eye(size + 1), (n_groups, 1, 1))
        whole[:, range(size), range(size)], whole[:, :size, size] = np.exp(self.log_sd), self.mean
        return whole


class GroupedObjective(Ascent):
    """The bound, less ``threshold * |dif|``. An infinite threshold fixes an effect at zero."""

    def __init__(self, model: DIF) -> None:
        self.model, n_items = model, len(model.data.items)
        by_intercept, by_effect = model.effects.infinite(model.design)
        self._precision = by_effect / CONSTANT_SD**2
        self.parts = [Objective(model.pooled, cells) for _, _, cells in split(model.cells, n_items)]
        for part in self.parts:
            part.priors.precision[by_intercept] = CONSTANT_SD**-2
        self._ends = np.cumsum([len(part.weight) for part in self.parts])
        self.threshold = np.where(model.effects.free, 0, np.inf)

    def under(self, threshold: np.ndarray) -> GroupedObjective:
        other = copy(self)
        other.threshold = np.where(self.model.effects.free, threshold, np.inf)
        return other

    def first_state(self, start: np.ndarray) -> GroupedState:
        """From a vector of the pooled model, with no difference between the groups."""
        pooled, shape = self.parts[0].start(start), self.threshold.shape
        zeros = np.zeros((2, shape[1], self.model.n_factors))
        moments = np.tile(pooled.moments[0], (self._ends[-1], 1))
        coefficient, correlation = pooled.coefficient, pooled.correlation
        return GroupedState(coefficient, correlation, np.zeros(shape), zeros[0], zeros[1], moments)

    def allowed(self, state: GroupedState, last: GroupedState) -> GroupedState:
        return state._replace(log_sd=state.log_sd.clip(last.log_sd - 1, last.log_sd + 1))

    def variables(self, state: GroupedState) -> Variables:
        shape = self.model.layout.blocks["group_mean"].position.shape
        return {
            "slope": state.coefficient[:, :-1],
            "intercept": state.coefficient[:, -1],
            "dif": np.where(self.model.effects.known, state.dif, np.nan),
            "group_mean": state.mean.reshape(shape),
            "group_sd": np.exp(state.log_sd).reshape(shape),
            "factor_correlation": state.correlation,
        }

    def within(self, state: GroupedState) -> list[State]:
        """Return the state of each group's 2PL."""
        scales, none = state.scales(), np.zeros((len(state.dif), 0))
        coefficients = state.coefficient @ scales
        coefficients[..., -1] += state.dif.T
        moments, maps = np.split(state.moments, self._ends[:-1]), moment_map(np.linalg.inv(scales))
        return [
            State(coefficient, none, state.correlation, own @ inward)
            for coefficient, own, inward in zip(coefficients, moments, maps, strict=True)
        ]

    def penalty(self, state: GroupedState) -> float:
        free, own = self.threshold < np.inf, self.parts[0].priors.precision
        squares = (self._precision * state.dif**2).sum() + own @ state.coefficient[:, -1] ** 2
        return -float(self.threshold[free] @ np.abs(state.dif[free]) + squares / 2)

    def bound(self, state: GroupedState) -> float:
        return sum(
            part.bound(own) for part, own in zip(self.parts, self.within(state), strict=True)
        )

    def _expected(self, state: GroupedState) -> tuple[float, np.ndarray, list[np.ndarray]]:
        """Return the bound, the new moments, and by group the sums `total`, `bends` and `pulls`."""
        found = [
            part.expected(own) for part, own in zip(self.parts, self.within(state), strict=True)
        ]
        scales = state.scales()
        outward = moment_map(scales)
        moments = np.concatenate([own[0] @ each for own, each in zip(found, outward, strict=True)])
        bound, total, bends, pulls = (np.array([own[k] for own in found]) for k in range(1, 5))
        return bound.sum(), moments, [total[:, None] @ outward, bends @ outward, pulls @ scales.mT]

    def pull(self, state: GroupedState) -> np.ndarray:
        """Return the bound's derivative by each effect, if that were zero."""
        return _pull(state.coefficient, *self._expected(state)[2][1:])

    def cycle(self, state: GroupedState) -> tuple[float, GroupedState]:
        bound, moments, (total, bends, pulls) = self._expected(state)
        value, state = bound + self.penalty(state), self._with_populations(state, total[:, 0])
        standard = total @ moment_map(np.linalg.inv(state.scales()))
        size = state.coefficient.shape[1]
        pooled = pulls - state.dif.T[..., None] * bends[..., -size:]
        sums = [standard.sum(axis=(0, 1)), bends.sum(axis=0), pooled.sum(axis=0), np.zeros(0)]
        old = State(state.coefficient, np.zeros((len(state.dif), 0)), state.correlation, moments)
        new = self.parts[0].maximised(old, sums, moments)
        pull = _pull(new.coefficient, bends, pulls)
        kept = np.sign(pull) * np.maximum(np.abs(pull) - self.threshold, 0) + 0.0  # equation IV.22
        dif = kept / (bends[..., -1].T + self._precision + 1e-300)
        return value, GroupedState(new.coefficient, new.correlation, dif, *state[3:5], moments)

    def _with_populations(self, state: GroupedState, total: np.ndarray) -> GroupedState:
        """Return the best means, which Cho's model lacks, and then each factor's best spread in
        turn."""
        focal, second = self.model.design.focal[:, None], unpacked(total / total[:, -1:])
        mean = np.where(focal & self.model.has_mean, second[:, -1, :-1], 0)
        inverse = np.exp(-state.log_sd)
        spread = second[:, :-1, :-1] - mean[:, None] * mean[..., None]
        products, most = np.linalg.inv(state.correlation) * spread, np.exp(SD_LIMIT)
        for k in range(0 if self.model.equal_variance else mean.shape[1]):
            own = products[:, k, k]
            rest = (products[:, k] * inverse).sum(axis=1) - own * inverse[:, k]
            inverse[:, k] = np.clip((np.sqrt(rest**2 + 4 * own) - rest) / (2 * own), 1 / most, most)
        return state._replace(mean=mean, log_sd=np.where(focal, -np.log(inverse), 0))


def _pull(coefficient: np.ndarray, bends: np.ndarray, pulls: np.ndarray) -> np.ndarray:
    return (pulls[..., -1] - (bends[..., -coefficient.shape[1] :] * coefficient).sum(axis=-1)).T
