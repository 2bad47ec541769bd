"""Any prior that text can state, with its derivatives by the optimisers' vector.

A prior is a density of the values as users see them, so no Jacobian enters the maximum.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from .blocks import LOG_GAP, POSITIVE
from .layout import Layout
from .priors import Prior

CORRELATION = "factor_correlation"
_BARRIER = 1e-3  # the weight of the log distance to the ends of a prior's support


class Densities:
    """The `priors` of some of a layout's variables. PyMC is imported when they are first used."""

    def __init__(self, layout: Layout, priors: dict[str, Prior]) -> None:
        self.layout, self.priors = layout, priors
        self._eta = priors[CORRELATION].lkj_shape() if CORRELATION in priors else 1.0
        self._is_log = np.concatenate(
            [(b.links == LOG_GAP) | (b.scale == POSITIVE) for b in layout.blocks.values()]
        )

    @cached_property
    def _texts(self) -> dict[str, str]:
        """The univariate priors, with arguments for each free value."""
        texts = {}
        for name in self.priors.keys() - {CORRELATION}:
            (prior := self.priors[name]).check(self.layout.blocks[name])
            arguments = [str(np.array(value).tolist()) for value in prior.args]
            arguments += [f"{key}={np.array(v).tolist()}" for key, v in prior.kwargs.items()]
            texts[name] = f"{prior.family}({', '.join(arguments)})"
        return texts

    def _terms(self, values: np.ndarray) -> np.ndarray:
        """Return 4 x elements: the log density, its two derivatives, and a typical value."""
        terms = np.zeros((4, len(values)))
        for name, text in self._texts.items():
            with np.errstate(all="ignore"):
                terms[:, self.layout.spans[name]] = _compiled(text)(values[self.layout.spans[name]])
        return terms

    def at(self, vector: np.ndarray) -> tuple[float, np.ndarray, Any]:
        """Return the log density, its gradient, and minus its Hessian as a sparse matrix."""
        density, first, second, _ = self._terms(self.layout.values(vector))
        if not np.isfinite(value := density.sum()):
            return -np.inf, 0 * vector, sparse.diags_array(0 * vector)
        jacobian = self.layout.jacobian(vector)
        gradient = jacobian.T @ first
        hessian = jacobian.T @ sparse.diags_array(second) @ jacobian
        hessian += sparse.diags_array(gradient * self._is_log)
        if self._eta != 1:  # the last block; the determinant is the product of 1 / length by row
            x, power = vector[span := self.layout.spans[CORRELATION]], self._eta - 1
            row = self.layout.blocks[CORRELATION].first_entry[0]
            length = 1 + (row[:, None] == row) @ x**2
            value -= power * np.sum(np.log(length) / row)
            gradient[span] -= 2 * power * x / length
            of_lkj = 2 * (row[:, None] == row) * np.outer(x, x) / length**2 - np.diag(1 / length)
            hessian += sparse.block_diag([sparse.csr_array((span.start,) * 2), 2 * power * of_lkj])
        return float(value), gradient, -hessian

    def excludes(self, vector: np.ndarray, margin: float) -> np.ndarray:
        """Mark the elements whose values are outside their prior's support, or this near it."""
        values = self.layout.values(vector)
        return ~np.isfinite(self._terms(values - margin)[0] + self._terms(values + margin)[0])

    def typical(self) -> np.ndarray:
        """Return a vector with each prior's typical value, for the elements that are not linked."""
        values, layout = self._terms(np.ones(self.layout.size))[3], self.layout
        with np.errstate(all="ignore"):
            parts = [b.scale.to_free(values[layout.spans[n]]) for n, b in layout.blocks.items()]
        return np.concatenate(parts)


@lru_cache(maxsize=32)
def _compiled(text: str) -> Callable[[np.ndarray], Any]:
    """Return the function behind `Densities._terms`, for one prior."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pymc.distributions.distribution import support_point

    from ..runtime.compat import without_c
    from .graph import transform_of

    with without_c():
        x, dist = pt.dvector(), Prior.parse(text).dist()
        density = pm.logp(dist, x) + 0 * x
        if inner := transform_of(dist):  # which lets Newton's method stop short of an end
            inputs = dist.owner.inputs
            density += _BARRIER * inner.log_jac_det(inner.forward(x, *inputs), *inputs)
        first = pt.grad(density.sum(), x) + 0 * x
        terms = [density, first, pt.grad(first.sum(), x), support_point(dist) + 0 * x]
        return pytensor.function([x], terms)
