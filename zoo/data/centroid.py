"""Thurstone's centroid method of factor analysis, from only the pairs of items that were seen.

Principal components take a pair that nobody answered as unrelated. Their loadings then fade along
a chain of forms, and change their sign partway round a ring of booklets.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components

_FIRM, _DOUBTFUL = 6.0, 3.0  # standard errors
_FEWEST_IN_FORM, _MOST_DOUBTS = 3, 3


def centroid_loadings(products: Any, overlap: Any, n_factors: int) -> np.ndarray:
    """Return items x factors loadings.

    The items x items matrices, dense or sparse, hold the sum of the products of two items'
    standardised responses, and the number of persons who answered both.
    """
    products, overlap, columns = _off_diagonal(products), _off_diagonal(overlap), []
    for _ in range(n_factors):
        mean = products @ agreeing_signs(products, overlap)[0] / np.maximum(overlap.sum(axis=1), 1)
        columns.append(np.clip(mean / np.sqrt(np.abs(mean).mean() + 1e-9), -0.9, 0.9))
        products = products - diags_array(columns[-1]) @ overlap @ diags_array(columns[-1])
    return np.column_stack(columns)


def agreeing_signs(products: Any, overlap: Any) -> list[np.ndarray]:
    """Return the items' signs that make them correlate positively, then any that do nearly as well.

    Each set of items, at first a single one, joins the set that it correlates with most
    significantly, until none is left to join (Boruvka's algorithm). Of those with no firm link the
    weaker half waits, so that a weak link is judged last, and by all the pairs that span it.
    """
    products, overlap = _off_diagonal(products), _off_diagonal(overlap)
    part = items = np.arange(products.shape[0])
    signs, doubts = np.ones(len(items)), list[np.ndarray]()
    while True:
        within = (products @ csr_array((signs, (items, part))))[items, part]
        signs = np.where(within < 0, -1.0, 1.0)
        member, size = csr_array((signs, (items, part))), part.max() + 1
        z, pairs = member.T @ products @ member, abs(member).T @ overlap @ abs(member)
        pairs.data **= -0.5
        z = csr_array(_off_diagonal(z) * pairs)
        if not (strength := abs(z).max(axis=1).toarray().ravel()).any():
            return [signs, *(np.where(form, -signs, signs) for form in doubts[-_MOST_DOUBTS:])]
        linked = np.flatnonzero(strength >= min(np.median(strength[strength > 0]), _FIRM))
        best = abs(z).argmax(axis=1).ravel()[linked]
        is_form = np.bincount(part) >= _FEWEST_IN_FORM
        is_doubtful = is_form[linked] & is_form[best] & (strength[linked] < _DOUBTFUL)
        doubts += [part == k for k in np.unique(np.minimum(linked, best)[is_doubtful])]
        # Each set is two nodes, as it is and reversed, so that a component also settles its signs.
        other = best + size * (z[linked, best] < 0)
        edges = np.r_[linked, linked + size], np.r_[other, (other + size) % (2 * size)]
        graph = csr_array((np.ones(2 * len(linked)), edges), shape=(2 * size, 2 * size))
        kept, turned = connected_components(graph, directed=False)[1].reshape(2, -1)[:, part]
        signs = np.where(kept <= turned, signs, -signs)
        part = np.unique(np.minimum(kept, turned), return_inverse=True)[1]


def _off_diagonal(matrix: Any) -> csr_array:
    return csr_array(matrix) - diags_array(matrix.diagonal())
