"""The method `robust`: maximum likelihood, and then a shift that unfair items do not pull.

Every unfair item pulls the median of ML1, however large its effect. Tukey's bisquare of the
standardised effects (Halpin, 2024) gives those far from 0 no weight. That loss has several minima,
so each shift on a grid around the median gets a probability by its loss, and the items' weights are
averaged over the grid. The shift is then linear in the effects, and the delta method applies. The
spread over the grid is a further error: that of not knowing which items are fair.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from ...posteriors.covariance import Covariance
from ...posteriors.delta import delta_method, errors_and_df
from ...posteriors.format import Outcome
from ...zoo.models.dif import DIF
from ...zoo.parameters.blocks import Variables
from .. import ml
from ..run import Run
from .condition import doubts
from .ml1 import DRAWS as DRAWS, unshifted
from .shift import weighted_median

_CUTOFF = 2.25  # the bisquare's, in standard errors of an effect
# What an item with no effect at a shift adds to that shift's log probability. With this value, the
# spread over the grid is the bisquare estimate's own standard error when all items are fair.
_SUPPORT = 1.4
# The SD of the shift's normal prior, in standard errors of a typical item. If most items are fair,
# the median is one of them, and so about this far from the truth.
_FROM_MEDIAN = 1.2
_GRID = np.linspace(-5, 5, 81)  # in the same unit
_MOST_ONE_WAY = 0.45  # the share of unfair items that puts the majority in doubt

Move = Callable[[Variables], Variables]


def run(model: DIF, settings: Run, *, max_iterations: int = ml.MAX_ITERATIONS) -> Outcome:
    outcome = unshifted(model, settings, max_iterations)
    estimate: Any = outcome.estimate
    vector, known = model.unconstrain(estimate.variables), estimate.covariance
    # If no effect has a sound error, the rough ones still weigh the items.
    rough = known.without(known.unknown & bool((estimate.errors["dif"] > 0).any()))
    shift = Shift(
        model,
        estimate.variables,
        lambda move: delta_method(lambda v: move(model.constrain(v)), vector, rough),
    )
    size, more = len(vector), (0, shift.spread.size)  # the shift's own errors follow the vector
    root, df = block_diag(known.root, np.eye(more[1])), known.df + np.zeros(size)
    errors, df = errors_and_df(
        lambda v: shift.moved(model.constrain(v[..., :size]), v[..., size:]),
        np.pad(vector, more),
        Covariance(root, np.pad(known.unknown, more), df=np.pad(df, more, constant_values=np.inf)),
    )
    estimate = estimate._replace(variables=shift.centre, errors=errors, df=df)
    return shift.finished(outcome)._replace(estimate=estimate)


class Shift:
    """Each item's weight as an anchor, and the error that the choice of weights adds.

    `errors_of` gives the standard errors of any function of the unshifted variables, whose
    estimates are `centre`. Arrays are groups x factors x items, and one for each kind of effect.
    """

    def __init__(
        self, model: DIF, centre: Variables, errors_of: Callable[[Move], Variables]
    ) -> None:
        self.model, self.stretches, self.weights = model, "group_sd" in model.shifts, Variables()
        names, links = model.effects.names[: 1 + self.stretches], model.effects.linking
        self.spread = np.zeros((len(names), links.shape[1], model.n_factors))
        # An unshifted effect's error includes that of the groups' gap, which all items share. Its
        # own error is that of its residual from weighted least squares, over the root of 1 - h.
        raw, left = errors_of(dict), {}
        for name in names:
            unit = self._unit(centre, name, links)
            self.weights[name] = unit * _inverse(raw[name].T[:, None] ** 2)
            part = unit * self.weights[name]
            left[name] = 1 - (part * _inverse(part.sum(axis=-1, keepdims=True))).sum(axis=1).T
        residual = errors_of(self.moved)
        self.errors = {n: np.fmin(residual[n] / np.sqrt(left[n].clip(1e-9)), raw[n]) for n in names}
        self.centre = model.within.placed(centre, self._weigh, self.stretches)

    def _unit(self, variables: Variables, name: str, links: np.ndarray) -> np.ndarray:
        """Return what a step of 1 takes from each effect that `links` its group."""
        unit = self.model.within.slopes(variables).mT if name == "dif" else 1.0
        return unit * (self.model.placing.T & links.T[:, None])

    def _weigh(self, variables: Variables, name: str, links: np.ndarray) -> np.ndarray:
        """Set the weights and spreads of the groups with `links`, and return their steps."""
        scale = _inverse(self.errors[name].T[:, None])
        effect = np.nan_to_num(variables[name].T[:, None]) * scale
        unit = self._unit(variables, name, links) * scale
        median = weighted_median(effect / np.where(unit == 0, 1, unit), np.abs(unit))
        typical = np.sqrt(np.count_nonzero(unit, axis=-1) * _inverse((unit**2).sum(axis=-1)))
        # From here on, the first axis is the grid's.
        z = effect - unit * (median + _GRID[:, None, None] * typical)[..., None]
        near = (1 - (z / _CUTOFF) ** 2).clip(1e-9) * (unit != 0)
        support = _SUPPORT * (near**3).sum(axis=-1)  # a constant less the bisquare's loss
        chance = softmax(support - (_GRID[:, None, None] / _FROM_MEDIAN) ** 2 / 2, axis=0)
        chance *= -np.expm1(-support)  # some item must be fair
        chance *= _inverse(chance.sum(axis=0))
        weights = unit * near**2 * _inverse(((unit * near) ** 2).sum(axis=-1, keepdims=True))
        apart = weights - (mean := (chance[..., None] * weights).sum(axis=0))
        variance = (apart * effect).sum(axis=-1) ** 2 + (apart**2).sum(axis=-1)
        kind = self.model.effects.names.index(name)
        self.spread[kind] += np.sqrt((chance * variance).sum(axis=0))
        self.weights[name][links.any(axis=0)] = (mean * scale)[links.any(axis=0)]
        return (mean * effect).sum(axis=-1)

    def moved(self, variables: Variables, noise: Any = 0.0) -> Variables:
        """Shift values with any leading dimensions. `noise` has the shift's standardised errors."""
        added = (noise * self.spread.ravel()).reshape(*np.shape(noise)[:-1], *self.spread.shape)

        def step(values: Variables, name: str, links: np.ndarray) -> np.ndarray:
            weighed = partial(np.einsum, "gfj,...gfj->...gf", self.weights[name] * links.T[:, None])
            effect = np.where(links, values[name], 0).mT[..., None, :]
            total = weighed(self._unit(values, name, links))
            own = added[..., self.model.effects.names.index(name), :, :] * (total != 0)
            return weighed(effect) / np.where(total == 0, 1, total) + own

        return self.model.within.placed(variables, step, self.stretches)

    def finished(self, outcome: Outcome) -> Outcome:
        """Shift its draws, and add any doubt whether most items are fair."""
        shape = (*outcome.draws["dif"].shape[:2], self.spread.size)
        draws = self.moved(outcome.draws, np.random.default_rng(1).standard_normal(shape))
        doubted = doubts(self.model, self.centre, self.errors, _MOST_ONE_WAY)
        return outcome._replace(draws=draws, problems=[*outcome.problems, *doubted])


def _inverse(values: np.ndarray) -> np.ndarray:
    """Return 0 for 0 and NaN, so that an effect without an error gets no weight."""
    return 1 / np.where(values > 0, values, np.inf)
