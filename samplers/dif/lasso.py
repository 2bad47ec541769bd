"""The method `lasso`: a path of L1 penalties on the exact likelihood, and a refit of the best.

Each effect's penalty is in proportion to the root of its information, so that neither large groups
nor one kind of effect are flagged first. Steps are proximal Newton ones: the gradient is exact, and
the curvature is that of the groups' models at the unpenalised maximum.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from ...posteriors.format import Outcome
from ...posteriors.information_criteria import CRITERIA, costs
from ...zoo.models.dif import DIF
from ...zoo.runtime.compiled import cached_kernel
from ...zoo.runtime.errors import one_of, whole_number
from .. import ml
from ..doubts import check_model
from ..normal import symmetric_root
from ..optimise import highest
from ..run import Run
from .condition import too_dense
from .paths import as_declared, path_table
from .refits import Refit, Refits

CHAINS = 1

_STEPS = 40
_WEAKEST = 0.25  # in standard errors of an effect's derivative
_ENOUGH = 1e-3  # the gain at which a penalised fit stops
_MOST_NEWTON_STEPS, _MOST_SWEEPS = 50, 2000


class Step(NamedTuple):
    strength: float
    refit: Refit  # of its pattern, without the penalty


def run(
    model: DIF, settings: Run, *, max_iterations: int = ml.MAX_ITERATIONS, criterion: str = "bic"
) -> Outcome:
    most = whole_number("max_iterations", max_iterations, 1, 1_000_000)
    cost = costs(model.data)[one_of("criterion", criterion, CRITERIA)]
    check_model(model, settings, "lasso")
    with settings.bar("lasso", None) as advance:
        best, *_ = highest(model.likelihood(), model.starts(), model.layout.limits, most, advance)
        steps = list(_path(Refits(model, model.constrain(best.vector)), cost, advance))
    rows = [(s.strength, s.refit.model.effects.n_free, s.refit.loglik) for s in steps]
    table = path_table(model, rows, "loglik")
    strength, (sparse, *_) = steps[int(table[criterion].argmin())]
    outcome = ml.run(sparse, settings, max_iterations=most)
    assert outcome.estimate
    assert isinstance(outcome.estimate.covariance, np.ndarray)
    centre, covariance = outcome.estimate.variables, outcome.estimate.covariance
    root = symmetric_root(np.nan_to_num(covariance))
    remarks = [] if model.anchored else too_dense(model, centre, sparse.effects.free)
    estimate = outcome.estimate._replace(
        covariance=as_declared(model, sparse, sparse.unconstrain(centre), root, covariance),
        attrs=outcome.estimate.attrs | {"strength": strength},
        more=xr.Dataset(table.add_prefix("path_")),
    )
    remarks.append("The intervals take the lasso's choice as given.")
    return outcome._replace(estimate=estimate, problems=[*outcome.problems, *remarks])


def _path(refits: Refits, cost: float, advance: Callable[[], None]) -> Iterator[Step]:
    """Go from no DIF to weak penalties, until a criterion that charges `cost` could not improve."""
    free = refits.model.effects.free
    whole, plain = refits.model.restricted(free), refits.with_only(free & False)
    fit = _Penalised(refits, whole, whole.unconstrain(plain.model.constrain(plain.vector)))
    strongest = float(np.abs(fit.gradient[fit.is_effect] / fit.weight).max(initial=0))
    yield Step(strongest, plain)
    known, lowest = {b"": plain}, -2 * plain.loglik
    for strength in (
        np.geomspace(max(strongest, _WEAKEST), _WEAKEST, _STEPS)[1:] if free.any() else ()
    ):
        advance()
        variables = whole.constrain(fit.maximum(strength))
        masks = [np.nan_to_num(variables[name]) != 0 for name in whole.effect_names]
        if cost * (count := np.sum(masks)) - 2 * refits.loglik > lowest:
            return
        if any(whole.is_unplaced(mask) for mask in masks):
            continue
        if (key := np.flatnonzero(masks).tobytes()) not in known:
            known[key] = refits.with_only(masks[0], masks[-1], start=variables)
        lowest = min(lowest, cost * count - 2 * known[key].loglik)
        yield Step(float(strength), known[key])


class _Penalised:
    """A point of a model whose effects and groups are all free, which only the penalty settles."""

    def __init__(self, refits: Refits, model: DIF, vector: np.ndarray) -> None:
        self.refits, self.model, self.likelihood = refits, model, refits.likelihood.of(model)
        self.is_effect, self.vector = model.layout.holds(*model.effect_names), vector
        self.rule = self.likelihood.rule(vector, refits.level)
        self.value, self.gradient = self._evaluate(vector)
        self.weight = np.sqrt(np.diag(refits.curvature(model, vector))[self.is_effect])

    def _evaluate(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        at, (value, gradient, _) = (
            self.likelihood.evaluate(vector, self.rule),
            self.model.penalty.at(vector),
        )
        return at.loglik + value, at.gradient + gradient

    def maximum(self, strength: float) -> np.ndarray:
        """Climb to the maximum under this penalty, and return its vector."""
        effect, threshold, limits = self.is_effect, strength * self.weight, self.model.layout.limits
        curvature, rest = self.refits.curvature(self.model, self.vector), ~self.is_effect
        inverse = np.linalg.inv(curvature[np.ix_(rest, rest)])
        follow = inverse @ curvature[np.ix_(rest, effect)]
        left = curvature[np.ix_(effect, effect)] - curvature[np.ix_(effect, rest)] @ follow
        for _ in range(_MOST_NEWTON_STEPS):
            now, step = self.vector[effect], np.empty(len(effect))
            pull = self.gradient[effect] - self.gradient[rest] @ follow
            step[effect] = _descend(left, pull, now, threshold) - now
            step[rest] = inverse @ self.gradient[rest] - follow @ step[effect]
            before = self.value - threshold @ np.abs(now)
            for halvings in range(10):
                trial = np.clip(self.vector + step / 2**halvings, -limits, limits)
                value, gradient = self._evaluate(trial)
                if (gain := value - threshold @ np.abs(trial[effect]) - before) > 0:
                    self.vector, self.value, self.gradient = trial, value, gradient
                    break
            if not gain > _ENOUGH:
                break
        return self.vector


@cached_kernel
def _descend(
    curvature: np.ndarray, pull: np.ndarray, start: np.ndarray, threshold: np.ndarray
) -> np.ndarray:
    """Return the x that maximises a quadratic less ``threshold @ |x|``, by coordinates.

    The quadratic has the gradient `pull` at `start`.
    """
    x, pull = start.copy(), pull.copy()
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for k in range(len(x)):
            alone = pull[k] + curvature[k, k] * x[k]
            change = (
                np.sign(alone) * max(abs(alone) - threshold[k], 0) / max(curvature[k, k], 1e-9)
                - x[k]
            )
            for other in range(len(x) if change else 0):
                pull[other] -= curvature[k, other] * change
            x[k], largest = x[k] + change, max(largest, abs(change))
        if largest < 1e-6:
            break
    return x
