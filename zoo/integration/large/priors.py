"""The population's part in a large likelihood, by each person's few parameters (see `units`).

A prior's log density is quadratic in ability, so its scores follow from the kernel's `moments`.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...parameters.chain import difference
from ..units import Units
from .kernel import Normals


def form_of(covariance: np.ndarray) -> np.ndarray:
    """Return the F for which a normal's log density is -x' F x / 2, with x as in `Sums`."""
    form = np.pad(np.linalg.inv(covariance), [(0, 0)] * (covariance.ndim - 2) + [(0, 1)] * 2)
    form[..., -1, -1] = np.log(np.linalg.det(covariance))
    return form


def by_mean(form: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the persons x polynomials x factors terms of the scores by the priors' means."""
    return moments[..., -1, :-1] @ form[..., :-1, :-1]


class Priors:
    def __init__(self, units: Units) -> None:
        self.units, self.n_parameters, size = units, units.elements.shape[2], units.size
        parts = [sparse.coo_array((0, size))]
        for span in units.spans(len(units.group)):
            (used, column, parameter), count = units.free(span), span.stop - span.start
            rows = np.arange(count)[:, None] * self.n_parameters + parameter
            entries = units.design[span][:, column].ravel(), (rows.ravel(), np.tile(used, count))
            parts.append(sparse.coo_array(entries, (count * self.n_parameters, size)))
        self.jacobian = sparse.vstack(parts, "csr")  # (persons x parameters) x elements

    def _covariances(self, vector: np.ndarray, step: np.ndarray | float = 0) -> np.ndarray:
        return self.units.covariance(self.units.values(vector)[:, 0, self.units.n_factors :] + step)

    def normals(self, vector: np.ndarray) -> Normals:
        mean = self.units.parameters(vector)[:, : self.units.n_factors]
        return Normals(mean.copy(), np.linalg.cholesky(self._covariances(vector))[self.units.group])

    def _terms(self, vector: np.ndarray, moments: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the persons x polynomials x parameters terms of the scores, after the same `step`
        in everyone's parameters, with their posteriors as they were."""
        size, shift = self.units.n_factors, np.eye(self.units.n_factors + 1)
        shift[:size, size] = -step[:size]
        moments = np.einsum("ac,urcd,bd->urab", shift, moments, shift, optimize=True)
        steps = step[size:] + 1e-20j * np.eye(len(step) - size)[:, None]
        forms = form_of(self._covariances(vector, steps))[:, self.units.group]
        by_spread = np.einsum("suab,urab->urs", forms.imag, moments) * -0.5e20
        return np.concatenate([by_mean(forms[0].real, moments), by_spread], axis=-1)

    def expanded(self, vector: np.ndarray, moments: np.ndarray, n_terms: int) -> tuple[Any, ...]:
        """Return the gradient, the sparse information if abilities were seen, and the sparse
        (persons x polynomials) x elements terms of the last `n_terms` polynomials."""
        weight, steps = self.units.packed.frequency[:, None, None], np.eye(self.n_parameters)
        terms = self._terms(vector, moments, 0 * steps[0])
        scores = partial(self._terms, vector, moments[:, :1])
        complete = -weight * np.hstack([difference(scores, 0 * step, step) for step in steps])
        gradient = (weight * terms[:, :1]).ravel() @ self.jacobian
        jacobian = self.units.folded(self.jacobian, vector)
        information = jacobian.T @ _by_person(complete) @ jacobian
        information -= self.units.hessian(gradient, vector)
        terms = _by_person(terms[:, -n_terms:]) @ jacobian
        return self.units.folded(gradient, vector), information, terms


def _by_person(blocks: np.ndarray) -> Any:
    """Turn persons x rows x parameters into a sparse matrix with a block for each person."""
    return sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()
