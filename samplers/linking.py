"""The error that fixed items pass on to a fit: the two-step variance (Murphy and Topel, 1985).

If a bank's values are off by e, the estimates are off by -C X e. Here C is the inverse of their
information, and X is the information that they share with the fixed values.

There are two ways to know how large e is. A bank of ours states its errors. And the anchors may
disagree by more than those and sampling explain, which gives the variance of any further errors
by the method of moments (DerSimonian and Laird, 1986). A calibration scatters all of their
parameters alike, which tells its sample's size, and so the error that its items share.
"""

from itertools import compress
from typing import Any

import numpy as np
from scipy.special import chdtri, fdtrc

from ..posteriors.covariance import Covariance
from ..posteriors.intervals import satterthwaite
from ..zoo.models.item_model.fixed import Freed
from ..zoo.parameters.blocks import Variables

_BUNDLES = 12  # of a long test's anchors, whose own errors add little to the shared ones
_LEVELS = 0.3, 0.05  # of the test that anchors scatter: without any stated errors, and beyond them
_DRIFT_LEVELS = 0.1, 0.005  # of the tests that difficulties, or shapes, scatter more than the other
_SMALL_SAMPLE = 300  # for a calibration; what scatters clearly more than one of this size is drift
_NOTHING = 1e-3  # as a share of what one anchor tells

# Steps as from `Link.followed`, of the size that the known errors explain; the anchors' variance
# along them, as a ratio to that; its degrees of freedom; and a survey's design effect.
Scatter = tuple[np.ndarray, float, float, float]


class Link:
    """A model's likelihood near the estimate `vector`, with its fixed values free as well.

    A *step* is a row that changes the fixed values, in the vector of the model so `freed`.
    """

    def __init__(
        self, model: Any, vector: np.ndarray, inverse: Any = None, is_long: bool = False
    ) -> None:
        """Given the `inverse` of the fit's information, a long test needs no whole matrix."""
        freed = model.laid_out(fixed=Freed(*model.fixed))
        self.model, self.freed = model, freed.composed() if model.has_dif else freed
        variables, blocks = model.layout.constrain(vector), model.layout.blocks.items()
        self.values, point = model._matrices(variables), freed.layout.unconstrain(variables)
        self.free = np.concatenate([freed.layout.elements(n)[b.first_entry] for n, b in blocks])
        if is_long:
            from ..zoo.integration.large.likelihood import LargeLikelihood
        self.likelihood: Any = LargeLikelihood(freed) if is_long else freed.likelihood()
        self.at = point, self.likelihood.rule(point, 0)
        found = self.likelihood.evaluate(*self.at)
        self.gradient = found.gradient.copy()
        self.gradient[self.free] += model.penalty.at(vector)[1]
        few, at = self.likelihood if is_long else self.likelihood.sample(), self.at
        if few is not self.likelihood:  # a few thousand persons give the information well enough
            found = few.evaluate(*(at := (point, few.rule(point, 0))))
        matrix: Any = None if is_long else few.observed_information(*at, found)
        self.times = found.inner.times if is_long else matrix.__rmatmul__
        if inverse is None:
            model.penalty.add_to(own := matrix[np.ix_(self.free, self.free)], vector)
            inverse = Covariance.inverse_of(own, np.abs(vector) >= model.layout.limits)
        self.inverse, self.anchors = inverse, np.flatnonzero(model.is_fixed).tolist()
        # By factor and then by name, so that the order of the data's columns changes no draw.
        self.anchors.sort(key=lambda j: (model.factors.free[j].argmax(), model.data.items[j]))
        bundles = np.array_split(self.anchors, _BUNDLES if is_long else len(self.anchors))
        self.bundles = [np.isin(freed.layout.item, b) / len(b) ** 0.5 for b in bundles if len(b)]

    def steps(self, changes: Variables, apart: bool = False) -> np.ndarray:
        """Return the steps for changes x items x columns, or `apart` each one's for each anchor."""
        layout, changes = self.freed.layout, self.model._from_matrices(changes)
        found = np.zeros((layout.size, len(next(iter(changes.values())))))
        for name, change in changes.items():
            block, value = layout.blocks[name], self.model._from_matrices(self.values)[name]
            at = np.nonzero((block.is_free.T & self.model.is_fixed).T)
            moved = block.pick(np, value + 1e-20j * change[(..., *map(slice, value.shape))], at)
            elements = layout.elements(name)[at]
            np.add.at(found, elements, (moved.imag * 1e20 / np.bincount(elements)[elements]).T)
        return (found.T[:, None] * self.bundles).reshape(-1, layout.size) if apart else found.T

    def stated(self) -> np.ndarray:
        """Return the steps of the errors that the bank states, with the shared ones first."""
        if not (errors := self.model.fixed.errors):
            return np.zeros((0, self.freed.layout.size))
        own = self.steps({name: s[: errors.n_own] for name, s in errors.steps.items()}, apart=True)
        return np.vstack([self.steps(errors.steps)[errors.n_own :], own[own.any(axis=1)]])

    def harder(self) -> np.ndarray:
        """Return for each of the `anchors` the step that adds 1 to its difficulty."""
        moved = self.model.items.shifted(self.values, -1j * self.model.fixed.steepness())
        return self.steps({name: matrix.imag[None] for name, matrix in moved.items()}, apart=True)

    def followed(self, steps: np.ndarray) -> np.ndarray:
        """Return the steps with the moves of the estimates filled in, and the steps' products
        with the information."""
        if not len(steps):
            return np.stack([steps, steps])
        ways, products = steps.copy(), self.times(steps)
        ways[:, self.free] = -self.inverse.times(products[:, self.free])
        return np.stack([ways, products])

    def kinds(self) -> list[np.ndarray]:
        """Return `followed` steps for the anchors' difficulties, and for their shapes: slopes and
        the gaps between thresholds. Within an anchor they are orthogonal, of unit information."""
        changes = [{"slope": self.values["slope"][None]}]
        if len(self.bundles) == len(self.anchors):  # else the slopes alone tell enough
            columns = {n: np.eye(self.values[n].shape[1]) for n in self.model.items.locations}
            changes += [{n: step[None, None]} for n in columns for step in columns[n][1:]]
        kinds: list[np.ndarray] = []
        for own in (self.harder(), *(self.steps(change, apart=True) for change in changes)):
            found = np.vstack([self.followed(own), own[None]])
            for before in kinds:
                found -= before * (before[1] * found[2]).sum(axis=1, keepdims=True)
            kinds.append(found / np.abs((found[1] * found[2]).sum(1, keepdims=True) + 1e-9) ** 0.5)
        return [kinds[0][:2], np.hstack(kinds[1:])[:2]]

    def scatter(self, kind: np.ndarray, stated: np.ndarray) -> Scatter | None:
        """Measure it beside the bank's `stated` steps. Both are as from `followed`."""
        size, axes = np.linalg.eigh((ways := kind[0]) @ (products := kind[1]).T)
        information = sampling = axes * np.abs(size) @ axes.T  # a gross misfit makes some negative
        if (told := (information**2).sum()) < _NOTHING:  # as with one anchor
            return None
        if self.model.data.is_survey:
            scores = self.likelihood.person_scores(*self.at)
            sampling = self.model.data.survey.covariance((at, s @ ways.T) for at, s in scores)
        total = np.trace(usual := sampling + (cross := products @ stated[0].T) @ cross.T)
        ratio, df = ((ways @ self.gradient) ** 2).sum() / total, total**2 / (usual**2).sum()
        return kind * (total / told) ** 0.5, ratio, df, total / np.trace(information)

    def of_a_sample(self) -> np.ndarray:
        """Return the steps by which a sample of this size misplaces a scale."""
        size = self.model.data.survey.weight.sum()
        error = 1e-20j * np.eye(self.model.n_factors)[:, None] / np.sqrt(size)
        lines = (1 + 0 * error, error), (1 + error / np.sqrt(2), 0)
        moved = (self.model.items.rescaled(self.values, *line) for line in lines)
        names = "slope", *self.model.items.locations
        return np.vstack([self.steps({n: each[n].imag * 1e20 for n in names}) for each in moved])


def linking_error(link: Link) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the root of what the fixed items add to the estimates' covariance, whose first columns
    answer the bank's shared steps; its degrees of freedom; and twice what it costs a draw's
    log-likelihood."""
    stated, own = link.followed(link.stated()), link.inverse.variances() + 1e-300
    kinds = [found for kind in link.kinds() if (found := link.scatter(kind, stated))]
    parts, variances = [stated], [((stated[0] ** 2).sum(axis=0)[link.free], np.inf)]
    for steps, ratio, df, _ in kinds if stated.size or not kinds else _calibrated(link, kinds):
        if ratio > max(chdtri(df, _LEVELS[stated.size > 0]) / df, 1):
            parts.append(steps * (ratio - 1) ** 0.5)
            added = (parts[-1][0] ** 2).sum(axis=0)[link.free]
            variances.append((added, df * np.fmax(1 - 1 / ratio, added / (added + own)) ** 2))
    moves, products = np.hstack(parts)[..., link.free]
    return moves.T, satterthwaite(*variances), float(-(moves * products).sum())


def _calibrated(link: Link, kinds: list[Scatter]) -> list[Scatter]:
    """Pool the kinds that scatter alike, as the error of an unstated calibration, and add the part
    that its items share. A kind that scatters clearly more has drifted, and stays as it is."""
    ratio, df, effect = np.array([kind[1:] for kind in kinds]).T
    of_small = 1 + link.model.data.survey.weight.sum() / effect / _SMALL_SAMPLE
    other, its_df = (ratio[::-1] + 1e-12, df[::-1]) if len(kinds) > 1 else (of_small, 1e6)
    if not (is_alike := fdtrc(df, its_df, ratio / other) >= _DRIFT_LEVELS[: len(kinds)]).any():
        return kinds
    ratio, effect = np.average([ratio, effect], axis=1, weights=df * is_alike)
    steps = [kind[0] for kind in compress(kinds, is_alike)]
    steps.append(link.followed(link.of_a_sample()) * effect**0.5)
    return [*compress(kinds, ~is_alike), (np.hstack(steps), ratio, df @ is_alike, effect)]
