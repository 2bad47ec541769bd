"""The error that fixed items pass on to a fit: the two-step variance (Murphy and Topel, 1985).

If a bank's values are off by e, the estimates are off by -C X e. Here C is the inverse of their
information, and X is the information that they share with the fixed values.

There are two ways to know how large e is. A bank of ours states its errors. And the anchors may
disagree by more than those and sampling explain, which gives the variance of any further errors
by the method of moments (DerSimonian and Laird, 1986).
"""

from typing import Any

import numpy as np
from scipy.special import chdtri

from ..posteriors.covariance import Covariance
from ..posteriors.intervals import satterthwaite
from ..zoo.models.item_model.fixed import Freed
from ..zoo.parameters.blocks import Variables

_BUNDLES = 12  # of a long test's anchors, whose own errors add little to the shared ones
_LEVEL = 0.05  # of the test that anchors scatter more than their stated errors allow
_NOTHING = 1e-3  # as a share of what one anchor tells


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

    def scatter(self, ways: np.ndarray, products: np.ndarray, stated: np.ndarray) -> tuple:
        """Return for steps of one kind the estimated variance of their sizes; the variance that
        is expected without any; and their degrees of freedom. `stated` is as `ways` are."""
        information = sampling = ways @ products.T
        if (told := (information**2).sum()) < _NOTHING:  # as with one anchor
            return 0.0, 1.0, np.inf
        if self.model.data.is_survey:
            scores = self.likelihood.person_scores(*self.at)
            sampling = self.model.data.survey.covariance((at, s @ ways.T) for at, s in scores)
        usual = sampling + (cross := products @ stated.T) @ cross.T
        ratio = ((ways @ self.gradient) ** 2).sum() / np.trace(usual)
        df = np.trace(usual) ** 2 / (usual**2).sum()
        is_wider = ratio > (chdtri(df, _LEVEL) / df if len(stated) else 1)
        return is_wider * (ratio - 1) * np.trace(usual) / told, np.trace(usual) / told, df

    def of_a_sample(self) -> np.ndarray:
        """Return by kind of scatter the steps by which a sample of this size misplaces a scale."""
        size = self.model.data.survey.weight.sum()
        error = 1e-20j * np.eye(self.model.n_factors)[:, None] / np.sqrt(size)
        lines = (1 + 0 * error, error), (1 + error / np.sqrt(2), 0)
        moved = (self.model.items.rescaled(self.values, *line) for line in lines)
        names = "slope", *self.model.items.locations
        return np.array([self.steps({n: each[n].imag * 1e20 for n in names}) for each in moved])


def linking_error(link: Link) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the root of what the fixed items add to the estimates' covariance, whose first columns
    answer the bank's shared steps; its degrees of freedom; and twice what it costs a draw's
    log-likelihood."""
    stated, steps = link.followed(link.stated()), link.harder()
    steeper = link.steps({"slope": link.values["slope"][None]}, apart=True)
    kinds: list[np.ndarray] = []
    for own in (steps, steeper):  # made orthogonal, and of unit information, within each anchor
        found = np.vstack([link.followed(own), own[None]])
        for before in kinds:
            found -= before * (before[1] * found[2]).sum(axis=1, keepdims=True)
        kinds.append(found / np.abs((found[1] * found[2]).sum(axis=1, keepdims=True) + 1e-9) ** 0.5)
    scatter = [link.scatter(kind[0], kind[1], stated[0]) for kind in kinds]
    # Drift scatters the difficulties, but a calibration scatters the slopes just as much. That
    # tells the size of an unstated calibration's sample, and so the error that its items share.
    common = np.sqrt(scatter[0][0] * scatter[1][0]) * (not stated.size)
    parts, commons = [(stated, np.inf)], (common, min(common, scatter[1][0]))
    by_kind = zip(kinds, link.of_a_sample(), commons, scatter, strict=True)
    for kind, shared, common, (variance, usual, df) in by_kind:
        if variance := max(variance, common):
            parts.append((kind[:2] * variance**0.5, df * (variance / (variance + usual)) ** 2))
        if common:
            parts.append((link.followed(shared) * common**0.5, df))
    df = satterthwaite(*(((part[0] ** 2).sum(axis=0)[link.free], df) for part, df in parts))
    moves, products = np.hstack([part for part, _ in parts])[..., link.free]
    return moves.T, df, float(-(moves * products).sum())
