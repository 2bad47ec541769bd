"""GVEM's two steps as compiled PyTensor functions, and the loops that run them."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from ...zoo.items.curves import Curves
from ...zoo.models.item_model.model import ItemModel
from ...zoo.parameters.chain import Chain
from ...zoo.runtime.compiled import KernelOp, call_op
from ...zoo.runtime.errors import InputError, whole_number
from .ascent import ROUGH_TOLERANCE, TOLERANCE, Ascent, Climb
from .expectation import expect, parabolas, tally
from .maximisation import asymptote_counts, maximise
from .state import Persons, Rules, State

_MOST_SETTLING = 500
_FIRST_WINDOW = 32
_INFORMATION = 0.1  # about what a binary response tells of a slope
_CLEAR_OF_THE_ENDS = 2e-6
FORGET_RATE = 0.51


class Batches(NamedTuple):
    """The settings of the stochastic form."""

    size: int
    forget_rate: float
    rng: np.random.Generator
    settled: float = 0.25  # the last move of each parameter, times the root of the persons

    @classmethod
    def checked(
        cls, size: int | None, forget_rate: float, n_persons: int, rng: np.random.Generator
    ) -> "Batches | None":
        """Return them from a user's options, or None if every step is to take all persons."""
        if not (isinstance(forget_rate, int | float) and 0.5 < forget_rate <= 1):
            raise InputError(f"`forget_rate` must be above 0.5 and at most 1; got {forget_rate!r}.")
        if size is not None:
            return cls(whole_number("batch_size", size, 1, n_persons), forget_rate, rng)
        if forget_rate != FORGET_RATE:
            raise InputError("`forget_rate` has no effect without `batch_size`.")
        return None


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

    state_class, rough_tolerance = State, ROUGH_TOLERANCE

    def __init__(self, persons: Persons, rules: Rules) -> None:
        self.persons, self.rules, self._priors = persons, rules, rules.penalty()
        self._lasso = np.nan_to_num(rules.threshold, posinf=0)
        self._is_flat = self._priors.is_flat()

    @classmethod
    def of(cls, model: ItemModel, **rules: bool) -> Self:
        """Return the objective of all the model's persons. `rules` are as for `Rules.of`."""
        return cls(Persons.of(model), Rules.of(model, **rules))

    def on(self, rows: np.ndarray, weight: np.ndarray) -> Self:
        """Return the objective of some of the patterns, with new weights."""
        other = copy(self)
        other.persons = Persons(self.persons.sign[rows], weight)
        return other

    def under(self, threshold: np.ndarray) -> Self:
        """Return the objective with other weights of the lasso."""
        other = copy(self)
        Objective.__init__(other, self.persons, self.rules._replace(threshold=threshold))
        return other

    def start(self, model: ItemModel, vector: np.ndarray) -> State:
        return self.state_class.of(model, vector, len(self.persons.weight))

    def answers(self) -> float:
        """Return the mean number of responses to an item."""
        return float((self.persons.weight @ np.abs(self.persons.sign)).mean())

    def information(self, state: State) -> float:
        """Return about what a response tells of a slope."""
        return _INFORMATION

    def penalty(self, state: State) -> float:
        lasso = float((self._lasso * np.abs(state.slope)).sum())
        if self._is_flat:
            return -lasso
        return self._priors.at(np.append(state.coefficient[:, -1], state.shape - 0.5))[0] - lasso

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
        return self.state_class(coefficient, asymptote, correlation, moments)

    def local(self, model: ItemModel, vector: np.ndarray, state: State) -> tuple[np.ndarray, Chain]:
        """Return the items' coefficients and shapes side by side, for a `state` on independent
        axes; and their derivatives by the model's `vector`."""
        local = np.c_[state.coefficient, self._movable(state.shape)]

        def function(at: np.ndarray) -> np.ndarray:
            return self._local_of(model.curves(model.constrain(at)))

        return local, Chain(function, model.layout.slots, vector)

    def _movable(self, shape: np.ndarray) -> np.ndarray:
        """Return shapes that can take a small step either way."""
        return shape.clip(_CLEAR_OF_THE_ENDS, 1 - _CLEAR_OF_THE_ENDS)

    def _local_of(self, curves: Curves) -> np.ndarray:
        return np.concatenate([curves.slope, curves.cut[..., 1:2], curves.asymptote], axis=-1)

    def gradient(
        self, mean: np.ndarray, square: np.ndarray, sign: np.ndarray, shape: np.ndarray
    ) -> np.ndarray:
        """Return the derivatives of the persons x items cells' bounds: by the logit's mean, by its
        mean square, and by each column of the items' `shape`."""
        cells = parabolas(mean, square, sign, shape)
        gradient = [cells.pull, cells.bend / -2]
        if shape.size:
            counts = np.zeros((4, sign.size))
            tally(sign.reshape(1, -1), cells.earned.reshape(1, -1), np.ones(1), counts)
            ones, zeros = asymptote_counts(counts, shape.shape[1]).T.reshape(2, -1, *sign.shape)
            gradient += [*ones / shape.T[:, None] - zeros / (1 - shape.T[:, None])]
        return np.array(gradient)

    def settled(self, state: State, tolerance: float = TOLERANCE) -> tuple[float, State]:
        """Return the bound, and the best q for these parameters."""
        for _ in range(_MOST_SETTLING):
            moments, bound, *_sums = self.expected(state)
            change, state = np.abs(moments - state.moments).max(), state._replace(moments=moments)
            if change < 10 * tolerance:
                break
        return float(bound[0]), state

    def run(
        self,
        state: State,
        most: int,
        tolerance: float,
        batches: Batches | None,
        advance: Callable[[], None] = lambda: None,
    ) -> Climb:
        """Climb in `batches`, or without any by full cycles to this `tolerance`."""
        if batches:
            return self._climb_in_batches(state, most, batches, tolerance, advance)
        return self.climb(state, most, tolerance, advance)

    def _climb_in_batches(
        self,
        state: State,
        most: int,
        batches: Batches,
        tolerance: float,
        advance: Callable[[], None],
    ) -> Climb:
        """Stochastic GVEM (Cho, 2020, section II.4.2), on shuffled passes through the persons.

        The estimate is the mean of the later half of the steps. It has converged when that mean
        has moved by a small part of a standard error since there were half as many. A slope
        that the lasso has at zero in most of those steps is zero.
        """
        (size, forget_rate, rng, settled), weight = batches, self.persons.weight
        everyone = np.repeat(np.arange(len(weight)), weight.astype(int))
        moments, *sums = self.expected(self.settled(state, 0.01)[1])
        history: list[float] = []
        waiting: list[np.ndarray] = []
        totals, previous = [np.zeros_like(values) for values in (*state[:3], state.slope)], state
        begun, due, converged = 0, max(_FIRST_WINDOW, 2 * len(everyone) // size), False
        for count in range(1, most + 1):
            advance()
            history.append(sums[0][0] + self.penalty(state))
            state = self.maximised(state, sums[1:], moments)
            totals = list(map(np.add, totals, (*state[:3], state.slope == 0)))
            if count in (due, most):
                mean = self.state_class._make([*(t / (count - begun) for t in totals[:3]), moments])
                mean.slope[totals[3] > (count - begun) / 2] = 0
                moved = np.linalg.norm(mean.parameters() - previous.parameters())
                small = settled * np.sqrt(np.count_nonzero(mean.parameters()) / len(everyone))
                if converged := bool(begun and count == due and moved < small):
                    break
                totals, previous, begun, due = [0 * t for t in totals], mean, count, 2 * count
            waiting = waiting or np.array_split(rng.permutation(everyone), len(everyone) // size)
            rows = waiting.pop()
            batch = self.on(rows, np.full(len(rows), len(everyone) / len(rows)))
            own = batch.expected(state._replace(moments=moments[rows]))[0]  # q is a whole pass old
            moments[rows], *fresh = batch.expected(state._replace(moments=own))
            step = (count + 1) ** -forget_rate
            sums = [(1 - step) * old + step * new for old, new in zip(sums, fresh, strict=True)]
        bound, state = self.settled(mean, tolerance)
        return Climb(state, history, bound, count, converged)
