"""GVEM's cycle for several groups, with a lasso on the DIF effects (Cho, 2020, section IV.3.1).

The E-step is that of each group's own 2PL. Its sums are taken to the common scale of the abilities,
where those of all groups add up to an ordinary M-step for the slopes and intercepts.
"""

from __future__ import annotations

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ...zoo.models.dif import DIF
from ...zoo.models.dif.effects import CONSTANT_SD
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
        self.model, effects = model, model.effects
        self._precision = effects.infinite[1] / CONSTANT_SD**2
        members = (np.flatnonzero(effects.of_person == g) for g in range(len(effects.labels)))
        self.parts = [Objective(model.pooled, model.data.cells.of(rows)) for rows in members]
        for part in self.parts:
            part.priors.precision[effects.infinite[0]] = CONSTANT_SD**-2
        self._ends = np.cumsum([len(part.weight) for part in self.parts])
        self.threshold = np.where(model.effects.free, 0, np.inf)

    def under(self, threshold: np.ndarray | float) -> GroupedObjective:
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
        each = zip(coefficients, moments, maps, strict=True)
        return [State(w, none, state.correlation, common @ inward) for w, common, inward in each]

    def penalty(self, state: GroupedState) -> float:
        free, of_items = self.threshold < np.inf, self.parts[0].priors.precision
        squares = (self._precision * state.dif**2).sum() + of_items @ state.coefficient[:, -1] ** 2
        return -float(self.threshold[free] @ np.abs(state.dif[free]) + squares / 2)

    def expected(self, state: GroupedState) -> tuple[Any, ...]:
        """Return what `Objective.expected` does, on the common scale and with sums by group."""
        found = map(Objective.expected, self.parts, self.within(state))
        moments, bound, total, curvature, linear, *_ = zip(*found, strict=True)
        outward = moment_map(scales := state.scales())
        sums = np.array(total)[:, None] @ outward, curvature @ outward, linear @ scales.mT
        return np.concatenate(list(map(np.matmul, moments, outward))), sum(bound), *sums

    def gradient_at_zero(self, state: GroupedState) -> np.ndarray:
        """Return the bound's derivative by each effect, if that were zero."""
        return _gradient(state.coefficient, *self.expected(state)[3:])

    def cycle(self, state: GroupedState) -> tuple[float, GroupedState]:
        moments, bound, total, curvature, linear = self.expected(state)
        value, state = bound + self.penalty(state), self._with_populations(state, total[:, 0])
        standard = total @ moment_map(np.linalg.inv(state.scales()))
        size = state.coefficient.shape[1]
        pooled = linear - state.dif.T[..., None] * curvature[..., -size:]
        sums = [standard.sum(axis=(0, 1)), curvature.sum(axis=0), pooled.sum(axis=0), np.zeros(0)]
        old = State(state.coefficient, np.zeros((len(state.dif), 0)), state.correlation, moments)
        new = self.parts[0].maximised(old, sums, moments)
        gradient = _gradient(new.coefficient, curvature, linear)
        shrunk = np.maximum(np.abs(gradient) - self.threshold, 0)  # equation IV.22
        kept = np.sign(gradient) * shrunk + 0.0
        dif = kept / (curvature[..., -1].T + self._precision + 1e-300)
        return value, GroupedState(new.coefficient, new.correlation, dif, *state[3:5], moments)

    def _with_populations(self, state: GroupedState, total: np.ndarray) -> GroupedState:
        """Return the best means, which Cho's model lacks, and then each factor's best SD."""
        focal, second = self.model.effects.focal[:, None], unpacked(total / total[:, -1:])
        mean = np.where(focal & self.model.has_mean, second[:, -1, :-1], 0)
        inverse = np.exp(-state.log_sd)
        spread = second[:, :-1, :-1] - mean[:, None] * mean[..., None]
        products, most = np.linalg.inv(state.correlation) * spread, np.exp(SD_LIMIT)
        for k in range(0 if self.model.equal_variance else mean.shape[1]):
            square = products[:, k, k]
            rest = (products[:, k] * inverse).sum(axis=1) - square * inverse[:, k]
            inverse[:, k] = np.clip(2 / (np.sqrt(rest**2 + 4 * square) + rest), 1 / most, most)
        return state._replace(mean=mean, log_sd=np.where(focal, -np.log(inverse), 0))


def _gradient(coefficient: np.ndarray, curvature: np.ndarray, linear: np.ndarray) -> np.ndarray:
    return (linear[..., -1] - np.vecdot(curvature[..., -coefficient.shape[1] :], coefficient)).T
