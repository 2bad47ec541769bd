"""Values of the observed cells, as a sparse matrix."""

from typing import Any

import numpy as np

from .responses import Cells


def as_matrix(cells: Cells, values: np.ndarray, n_items: int) -> Any:
    """Return a persons x items SciPy array that shares its memory with the arguments."""
    from scipy.sparse import csr_array

    shape = len(cells.start) - 1, n_items
    return csr_array((values, cells.item, cells.start.astype(np.int32)), shape=shape)
