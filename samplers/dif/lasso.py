"""The method `lasso`: a path of L1 penalties on the exact likelihood, and a refit of the best.

Each effect's penalty is in proportion to the root of its information, so that neither large groups
nor one kind of effect are flagged first. Steps are proximal Newton ones: the gradient is exact, and
the curvature is that of the groups' models at the unpenalised maximum.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ...posteriors.format import Outcome
from ...zoo.models.dif import DIF
from ...zoo.runtime.compiled import cached_kernel
from .. import ml
from ..doubts import check_model
from ..lasso_path import STEPS
from ..optimise import Optimiser, penalised
from ..run import Run
from .paths import Candidate, as_declared, follow
from .refits import Refits

_WEAKEST = 0.25  # in standard errors of an effect's derivative
_ENOUGH = 1e-3  # the gain at which a penalised fit stops
_MOST_NEWTON_STEPS, _MOST_SWEEPS = 50, 2000


def run(
    model: DIF, settings: Run, *, max_iterations: int = ml.MAX_ITERATIONS, criterion: str = "bic"
) -> Outcome:
    check_model(model, settings, "lasso")
    with settings.bar("lasso", None) as advance:
        best, *_ = Optimiser(model.likelihood(), max_iterations, advance).highest(model.starts())
        refits = Refits(model, model.constrain(best.vector))
        candidates = _candidates(refits, advance)
        (sparse, *_), path = follow(model, candidates, criterion, "loglik", refits.loglik)
    return as_declared(model, sparse, ml.run(sparse, settings, max_iterations=max_iterations), path)


def _candidates(refits: Refits, advance: Callable[[], None]) -> Iterator[Candidate]:
    """Yield the pattern without DIF, and then those of ever weaker penalties."""
    whole, plain = refits.model.restricted(True), refits.with_only(False)
    fit = _Penalised(refits, whole, whole.unconstrain(plain.model.constrain(plain.vector)))
    strongest = float(np.abs(fit.gradient[fit.is_effect] / fit.weight).max(initial=0))
    yield strongest, plain.model.effects.pattern, lambda: plain
    for strength in np.geomspace(max(strongest, _WEAKEST), _WEAKEST, STEPS * bool(strongest))[1:]:
        advance()
        variables = whole.constrain(fit.maximum(strength))
        pattern = np.nan_to_num([variables[name] for name in whole.effects.names]) != 0
        yield strength, pattern, partial(refits.with_only, pattern, variables)


class _Penalised:
    """A point of a model whose effects and groups are all free, which only the penalty settles."""

    def __init__(self, refits: Refits, model: DIF, vector: np.ndarray) -> None:
        self.refits, self.model, self.likelihood = refits, model, refits.likelihood.of(model)
        self.is_effect, self.vector = model.layout.holds(*model.effects.names), vector
        self.rule = self.likelihood.rule(vector, refits.level)
        self.value, self.gradient, _ = penalised(self.likelihood, vector, self.rule)
        self.weight = np.sqrt(np.diag(refits.curvature(model, vector))[self.is_effect])

    def maximum(self, strength: float) -> np.ndarray:
        """Climb to the maximum under this penalty, and return its vector."""
        effect, threshold, limits = self.is_effect, strength * self.weight, self.model.layout.limits
        curvature, rest = self.refits.curvature(self.model, self.vector), ~self.is_effect
        inverse = np.linalg.inv(curvature[np.ix_(rest, rest)])
        # The other elements follow a step of the effects, which leaves a quadratic in those alone.
        response = inverse @ curvature[np.ix_(rest, effect)]
        left = curvature[np.ix_(effect, effect)] - curvature[np.ix_(effect, rest)] @ response
        for _step in range(_MOST_NEWTON_STEPS):
            now, step = self.vector[effect], np.empty(len(effect))
            profiled = self.gradient[effect] - self.gradient[rest] @ response
            step[effect] = _descend(left, profiled, now, threshold) - now
            step[rest] = inverse @ self.gradient[rest] - response @ step[effect]
            before = self.value - threshold @ np.abs(now)
            for halvings in range(10):
                trial = np.clip(self.vector + step / 2**halvings, -limits, limits)
                value, gradient, _ = penalised(self.likelihood, trial, self.rule)
                if (gain := value - threshold @ np.abs(trial[effect]) - before) > 0:
                    self.vector, self.value, self.gradient = trial, value, gradient
                    break
            if not gain > _ENOUGH:
                break
        return self.vector


@cached_kernel
def _descend(
    curvature: np.ndarray, gradient: np.ndarray, start: np.ndarray, threshold: np.ndarray
) -> np.ndarray:
    """Return the x that maximises a quadratic less ``threshold @ |x|``, by coordinates.

    The quadratic has this `gradient` at `start`.
    """
    x, gradient = start.copy(), gradient.copy()
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for k in range(len(x)):
            alone = gradient[k] + curvature[k, k] * x[k]
            kept = np.sign(alone) * max(abs(alone) - threshold[k], 0)
            change = kept / max(curvature[k, k], 1e-9) - x[k]
            for other in range(len(x) if change else 0):
                gradient[other] -= curvature[k, other] * change
            x[k], largest = x[k] + change, max(largest, abs(change))
        if largest < 1e-6:
            break
    return x
