"""GVEM's two steps as compiled PyTensor functions, and the loops that run them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from ...zoo.runtime.compiled import KernelOp, call_op
from .ascent import TOLERANCE, Ascent, Climb
from .expectation import expect
from .maximisation import maximise
from .state import Persons, Rules, State

_MOST_SETTLING = 500
_FIRST_WINDOW = 32


class Expect(KernelOp):
    run = staticmethod(expect)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dmatrix(), *pt.dvectors(2), *pt.dmatrices(3)])


class Maximise(KernelOp):
    run = staticmethod(maximise)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), pt.dmatrices(3))


class Objective(Ascent):
    """The bound on some persons' log-likelihood, with the penalties of some rules."""

    def __init__(self, persons: Persons, rules: Rules) -> None:
        self.persons, self.rules, self._priors = persons, rules, rules.penalty()
        self._lasso = np.nan_to_num(rules.threshold, posinf=0)
        self._is_flat = self._priors.is_flat() and not self._lasso.any()

    def penalty(self, state: State) -> float:
        if self._is_flat:
            return 0.0
        priors = self._priors.at(np.append(state.coefficient[:, -1], state.asymptote - 0.5))[0]
        return priors - float((self._lasso * np.abs(state.slope)).sum())

    def expected(self, state: State) -> list[np.ndarray]:
        """See `expectation.expect`."""
        return call_op(Expect, *state, *self.persons)

    def bound(self, state: State) -> float:
        return float(self.expected(state)[1][0])

    def cycle(self, state: State) -> tuple[float, State]:
        moments, bound, *sums = self.expected(state)
        return bound[0] + self.penalty(state), self.maximised(state, sums, moments)

    def maximised(self, state: State, sums: Sequence[np.ndarray], moments: np.ndarray) -> State:
        coefficient, asymptote, correlation = call_op(Maximise, *state[:3], *sums, *self.rules)
        return State(coefficient, asymptote, correlation, moments)

    def settled(self, state: State, tolerance: float = TOLERANCE) -> tuple[float, State]:
        """Return the bound, and the best q for these parameters."""
        for _ in range(_MOST_SETTLING):
            moments, bound, *_sums = self.expected(state)
            change, state = np.abs(moments - state.moments).max(), state._replace(moments=moments)
            if change < 10 * tolerance:
                break
        return float(bound[0]), state

    def climb_in_batches(
        self,
        state: State,
        most: int,
        size: int,
        forget_rate: float,
        rng: np.random.Generator,
        advance: Callable[[], None],
    ) -> Climb:
        """Stochastic GVEM (Cho, 2020, section II.4.2), on shuffled passes through the persons.

        The estimate is the mean of the later half of the steps. It has converged when that mean
        has moved by a small part of a standard error since there were half as many.
        """
        sign, weight = self.persons
        everyone = np.repeat(np.arange(len(weight)), weight.astype(int))
        moments, *sums = self.expected(self.settled(state, 0.01)[1])
        history: list[float] = []
        waiting: list[np.ndarray] = []
        totals, previous = [np.zeros_like(values) for values in state[:3]], state
        begun, due, converged = 0, max(_FIRST_WINDOW, 2 * len(everyone) // size), False
        for count in range(1, most + 1):
            advance()
            history.append(sums[0][0] + self.penalty(state))
            state = self.maximised(state, sums[1:], moments)
            totals = [total + values for total, values in zip(totals, state, strict=False)]
            if count in (due, most):
                mean = State._make([*(total / (count - begun) for total in totals), moments])
                moved = np.linalg.norm(mean.parameters() - previous.parameters())
                small = 0.25 * np.sqrt(np.count_nonzero(mean.parameters()) / len(everyone))
                if converged := bool(begun and count == due and moved < small):
                    break
                totals, previous, begun, due = [0 * t for t in totals], mean, count, 2 * count
            waiting = waiting or np.array_split(rng.permutation(everyone), len(everyone) // size)
            rows = waiting.pop()
            batch = sign[rows], np.full(len(rows), len(everyone) / len(rows))
            own = call_op(Expect, *state[:3], moments[rows], *batch)[0]  # q is a whole pass old
            moments[rows], *fresh = call_op(Expect, *state[:3], own, *batch)
            step = (count + 1) ** -forget_rate
            sums = [(1 - step) * old + step * new for old, new in zip(sums, fresh, strict=True)]
        bound, state = self.settled(mean)
        return Climb(state, history, bound, count, converged)
