"""Newton's method by conjugate gradients, which needs only products with the information.

The preconditioner is each item's block of the information. The main thing that this misses is that
all items can move together, along the model's `free_directions`, so those are added to it.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...zoo.integration.large.likelihood import LargeLikelihood
from ...zoo.integration.large.persons import FINE
from ...zoo.models.item_model.model import ItemModel
from ...zoo.runtime.cores import by_rows
from ..optimise import Maximum
from ..pooling import Pooled, concave_blocks, coordinates, goes_round

Map = Callable[[np.ndarray], Any]  # a function of a step

# Converged when a Newton step would gain less for each element. With priors the log-likelihood
# alone is not level at the maximum, and needs a closer approach.
_GAIN, _GAIN_WITH_PRIORS = 1e-8, 1e-10
_CLOSE_GAIN = 3e-9  # for all elements together
_ROUGH_GAIN = 0.02  # for each element; below it the rough integrals are too rough
_NOISE = 0.01  # of the log-likelihood, from the rules' following the persons
_STALLED_STEPS = 10  # that together gain less than the noise
_MOST_PRODUCTS, _MOST_HALVINGS = 200, 12
_SLACK = 4.0  # how many radii a row may go when it follows the others
_REACH = 0.3  # the longest step along a free direction
_ASYMPTOTE_UNIT = 0.1  # a step that is as bold as 1 in a slope


class Ascent:
    """A point on the way to a maximum. *Rows* are those of the layout's `disjoint_slots`."""

    def __init__(
        self, likelihood: LargeLikelihood[ItemModel], start: np.ndarray, closely: bool = False
    ) -> None:
        """To climb `closely` is to end on finer rules, and as near the maximum as `maximise`."""
        self.model = model = likelihood.model
        self.slots, self.limits = model.layout.disjoint_slots, model.layout.limits
        self.likelihood, self.is_rough = likelihood, True
        self.rule = likelihood.rule(start, likelihood.rough_level)
        self.unit = np.where(model.layout.has_ends, _ASYMPTOTE_UNIT, 1)
        # The longest step that each row trusts.
        self.radius = np.maximum(self._lengths(start * ~model.layout.has_ends) / 2, 1)
        self.reach = _REACH  # the same for all rows together
        self._together = np.zeros(1)  # the last step along the free directions
        self.penalty: Any = Pooled(model, start) if model.hierarchical else model.penalty
        each = _GAIN if self.penalty.is_flat() else _GAIN_WITH_PRIORS
        self.enough = _CLOSE_GAIN if closely else each * len(start)
        self.least_rung = min(FINE + 2 * closely, self.rule.top)
        self.iterations, self.converged, self.stalled = 0, False, False
        self.move_to(np.clip(start, -self.limits, self.limits))

    def move_to(self, vector: np.ndarray) -> None:
        self.vector = vector
        self.loglik, _, self.point = self.likelihood.evaluate(vector, self.rule)
        self._add_penalty()

    def _add_penalty(self) -> None:
        value, gradient, self.prior_curvature = self.penalty.at(self.vector)
        self.height, self.gradient = self.loglik + value, self.point.gradient + gradient

    def times(self, steps: np.ndarray) -> np.ndarray:
        """Multiply vectors x elements by the information, with the penalty's."""
        return self.point.times(steps) + self.penalty.times(self.vector, steps)

    def maximum(self) -> Maximum:
        times = [lambda step: self.times(step[None])[0]] * 2
        product = LinearOperator((len(self.vector),) * 2, *times, dtype=float)
        on_bound = np.abs(self.vector) >= self.model.layout.limits
        status = self.converged, 0, self.iterations, self.stalled, not self.rule.error
        return Maximum(self.vector, self.height, product, on_bound, *status)

    def blocks(self, held: np.ndarray) -> np.ndarray:
        """Return each row's own block of it, with the identity's entries for `held` elements."""
        blocks = self.slots.blocks(self.point.within + self.penalty.within(self.vector))
        gone = self.slots.of(held)
        return np.where(gone[:, :, None] | gone[:, None], np.eye(blocks.shape[1]), blocks)

    def climb(self, max_iterations: int, advance: Callable[[], None], rough: bool = False) -> None:
        """Go on to the maximum, or if `rough` only as far as the rough integrals lead."""
        gained, promised, is_frozen = list[float](), list[float](), False
        if not rough:
            self._refine()
        while self.iterations < max_iterations:
            advance()
            if not (is_frozen := is_frozen or goes_round(promised)):
                self.update_priors()
            step, gain = self._step()
            promised.append(gain)
            self.iterations += 1
            rise = self._line_search(step) if gain > self.enough else None
            gained.append(rise or 0.0)
            is_slow = len(gained) >= _STALLED_STEPS and sum(gained[-_STALLED_STEPS:]) < _NOISE
            is_near = self.is_rough and gain < _ROUGH_GAIN * len(step)
            if not (rise is None or is_slow or is_near):
                continue
            if rough:
                return
            if not self._refine():
                self.converged = gain < _NOISE
                self.stalled = not self.converged
                return
            gained, promised, is_frozen = [], [], False

    def update_priors(self) -> None:
        """Fit any hierarchical priors to this point."""
        if self.model.hierarchical:
            self.penalty = self.penalty.updated(self.vector, self.point.gradient, self.point.within)
            self._add_penalty()

    def _refine(self) -> bool:
        """Give finer rules to the persons who need them, and return whether any did."""
        persons, was_rough = self.rule, self.is_rough
        persons.rung, self.is_rough = np.maximum(persons.rung, self.least_rung), False
        before, known = persons.rung, None if was_rough else self.point.loglik
        persons.refine(*self.likelihood.given(self.vector), known)
        if changed := bool(was_rough or (persons.rung != before).any()):
            self.move_to(self.vector)
        return changed

    def _step(self) -> tuple[np.ndarray, float]:
        """Return a step that no row distrusts, and about what is left to gain."""
        slots, gradient = self.slots, self.gradient
        outward = np.sign(self.vector) * (np.abs(self.vector) >= self.limits)
        held = gradient * outward > 0
        while True:  # until no row's own step would pass a limit that it is on
            gradient, exact = gradient * ~held, self.blocks(held)
            inverse = by_rows(np.linalg.inv, blocks := by_rows(concave_blocks, exact))
            alone = slots.sparse(inverse) @ gradient
            if not (passing := (alone * outward > 0) & ~held).any():
                break
            held |= passing
        times = np.maximum(self._lengths(alone) / self.radius, 1)[:, None, None]
        damping, inverse = slots.sparse(times * blocks - exact), slots.sparse(inverse / times)
        free = self.model.free_directions(self.vector) * ~held
        persons = np.count_nonzero(self.model.data.answered)

        def preconditioned(values: np.ndarray) -> np.ndarray:
            return inverse @ values + (free @ values / persons) @ free

        def boldness(step: np.ndarray) -> float:
            together = self._along @ step
            apart = self._lengths(step - together @ free) / (_SLACK * self.radius)
            return max(apart.max(), np.abs(together).max(initial=0) / self.reach)

        def damped(step: np.ndarray) -> np.ndarray:
            return (self.times(step[None])[0] + damping @ step) * ~held

        self._along = coordinates(free, slots.sparse(blocks))
        # So far from the top the surface does not curve down, and persons and items take turns.
        if (gain := gradient @ (inverse @ gradient) / 2) > persons:
            together = np.clip(free @ gradient / persons, -self.reach, self.reach)
            return inverse @ gradient + together @ free, gain
        step = solved(damped, preconditioned, gradient, 1e-3, boldness)
        # A step that was cut short says too little of what is left.
        return step, max(step @ gradient / 2, gradient @ preconditioned(gradient) / 4)

    def _lengths(self, step: np.ndarray) -> np.ndarray:
        return reduce(np.maximum, self.slots.of(np.abs(step / self.unit)).T)

    def _within_limits(self, step: np.ndarray) -> np.ndarray:
        """Shorten each row's step to end at its first limit; a slope must not stop there alone."""
        # A prior on an asymptote may have no density at its ends.
        is_barred = self.model.layout.has_ends & (self.prior_curvature > 0)
        room = (self.limits - self.vector * np.sign(step)) * np.where(is_barred, 0.9, 1 + 1e-9)
        excess = np.abs(step) / np.where(room > 0, room, np.inf)
        by_row = np.maximum(self.slots.of(excess).max(axis=1, keepdims=True), 1)
        return self.slots.total((self.slots.of(step) / by_row).ravel())

    def _line_search(self, step: np.ndarray) -> float | None:
        """Take as much of the step as climbs, and return the gain, or None if none does."""
        start, height, gradient = self.vector, self.height, self.gradient
        step = self._within_limits(step)
        for halvings in range(2 if self.is_rough else _MOST_HALVINGS):
            trial = np.clip(start + step / 2**halvings, -self.limits, self.limits)
            if not self.model.allows(trial):
                continue
            self.move_to(trial)
            self._judge(trial - start, gradient)
            if (rise := self.height - height) > -_NOISE / 10**halvings:
                return rise
        self.move_to(start)
        return None

    def _judge(self, step: np.ndarray, before: np.ndarray) -> None:
        """Shrink a row's trust region if its step overshot the maximum, and widen it if not."""
        was, now = (self.slots.of(step * each).sum(axis=1) for each in (before, self.gradient))
        length = self._lengths(step)
        too_far = (now < -np.abs(was)) & (now < -_NOISE)
        further = np.where((now > 0) & (length > self.radius / 2), 2 * self.radius, self.radius)
        self.radius = np.where(too_far, np.maximum(length / 2, 0.01), np.minimum(further, 16))
        last, self._together = self._together, self._along @ step
        turned_back = (self._together * last).sum() < -(self.reach**2) / 8
        self.reach = self.reach / 2 if turned_back else min(1.2 * self.reach, _REACH)


def solved(
    times: Map, preconditioned: Map, gradient: np.ndarray, left: float, boldness: Map = lambda _: 0
) -> np.ndarray:
    """Return Newton's step, but for a share `left` of its gain (Steihaug, 1983).

    It ends early where the surface curves up, or where its convex `boldness` reaches 1. SciPy's
    conjugate gradients have no such stops.
    """
    step, residual, bold = np.zeros_like(gradient), gradient, 0.0
    direction = preconditioned(residual)
    size = residual @ direction
    for count in range(_MOST_PRODUCTS):
        product = times(direction)
        if (curvature := direction @ product) <= 0:
            return step if count else direction / max(boldness(direction), 1)
        if (bolder := boldness(further := step + size / curvature * direction)) > 1:
            return step + (further - step) * (1 - bold) / (bolder - bold)
        step, residual, bold = further, residual - size / curvature * product, bolder
        rest, before = preconditioned(residual), size
        if (size := residual @ rest) <= left * (step @ gradient):
            break
        direction = rest + size / before * direction
    return step
