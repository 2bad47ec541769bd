"""Stochastic GVEM (Cho, 2020, section II.4.2), on shuffled passes through the persons."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...zoo.runtime.errors import InputError, whole_number
from .ascent import MAX_ITERATIONS, ROUGH_TOLERANCE, Climb
from .cycle import Objective
from .state import State

FORGET_RATE = 0.51
_FIRST_WINDOW = 32


class Batches(NamedTuple):
    """How to climb: on `size` persons at a time, or if that is None on all."""

    size: int | None = None
    forget_rate: float = FORGET_RATE
    rng: np.random.Generator | None = None
    settled: float = 0.25  # the last move of each parameter, times the root of the persons
    most: int = MAX_ITERATIONS
    advance: Callable[[], None] = lambda: None

    def check(self, n_persons: int) -> None:
        """Refuse a user's options that make no sense."""
        if not (isinstance(rate := self.forget_rate, int | float) and 0.5 < rate <= 1):
            raise InputError(f"`forget_rate` must be above 0.5 and at most 1; got {rate!r}.")
        if self.size is not None:
            whole_number("batch_size", self.size, 1, n_persons)
        elif rate != FORGET_RATE:
            raise InputError("`forget_rate` has no effect without `batch_size`.")

    def from_every_start(
        self, objective: Objective, tolerance: float = ROUGH_TOLERANCE
    ) -> list[Climb]:
        """Return the climbs from all the model's starts, highest first."""
        states = map(objective.start, objective.model.starts())
        climbs = [self.climb(objective, state, tolerance) for state in states]
        return sorted(climbs, key=lambda found: -found.bound - objective.penalty(found.state))

    def climb(self, objective: Objective, state: State, tolerance: float) -> Climb:
        """In batches, the estimate is the mean of the later half of the steps.

        It has converged when that mean has moved by a small part of a standard error since there
        were half as many. A slope that the lasso has at zero in most of those steps is zero.
        """
        if not (self.size and self.rng):
            return objective.climb(state, self.most, tolerance, self.advance)
        everyone = np.repeat(np.arange(len(objective.weight)), objective.weight.astype(int))
        moments, *sums = objective.expected(objective.settled(state, 0.01)[1])
        history, waiting, n_batches = list[float](), list[np.ndarray](), len(everyone) // self.size
        totals, previous = [np.zeros_like(values) for values in (*state[:3], state.slope)], state
        begun, due, converged = 0, max(_FIRST_WINDOW, 2 * len(everyone) // self.size), False
        for count in range(1, self.most + 1):
            self.advance()
            history.append(sums[0] + objective.penalty(state))
            state = objective.maximised(state, sums[1:], moments)
            totals = list(map(np.add, totals, (*state[:3], state.slope == 0)))
            if count in (due, self.most):
                mean = State._make([*(t / (count - begun) for t in totals[:3]), moments])
                mean.slope[totals[3] > (count - begun) / 2] = 0
                moved = np.linalg.norm(mean.parameters() - previous.parameters())
                small = self.settled * np.sqrt(np.count_nonzero(mean.parameters()) / len(everyone))
                if converged := bool(begun and count == due and moved < small):
                    break
                totals, previous, begun, due = [0 * t for t in totals], mean, count, 2 * count
            waiting = waiting or np.array_split(self.rng.permutation(everyone), n_batches)
            rows = waiting.pop()
            batch = objective.on(rows, np.full(len(rows), len(everyone) / len(rows)))
            # The batch's q is a whole pass old, so it is updated twice.
            renewed = batch.expected(state._replace(moments=moments[rows]))[0]
            moments[rows], *fresh = batch.expected(state._replace(moments=renewed))
            step = (count + 1) ** -self.forget_rate
            sums = [(1 - step) * old + step * new for old, new in zip(sums, fresh, strict=True)]
        bound, state = objective.settled(mean, tolerance)
        return Climb(state, history, bound, count, converged)
