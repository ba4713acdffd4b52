"""The guard before libraries that cannot take a singular matrix.

LAPACK reports a zero pivot and stops. SuperLU does so only if the pivot has a place in the
pattern: on an empty row it passes illegal sizes to BLAS, and can crash. PyAMG divides by the
diagonal, and gives its coarsest matrix to SuperLU.
"""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

import tensorbell as tb
from tensorbell.toolkit import walks
from tensorbell_solvers._linear.fill import require_room

SINGULAR = "The matrix is singular. Run `tensorbell check` to see which rows are to blame."
_PANEL = 4  # columns that SuperLU updates together


def require_nonsingular(matrix: sparse.csr_array) -> None:
    """Refuse a Z-matrix, without stored zeros, whose pattern or row sums show it to be singular.

    A matrix that passes has a full diagonal, so every pivot has a place in its pattern.
    """
    row_sums = matrix @ np.ones(matrix.shape[1])
    if not (matrix.diagonal().all() and np.isfinite(row_sums).all()):
        raise tb.LinearSolveError(SINGULAR)
    # Rows that add up to 0, and lead only to one another, map a constant to 0.
    if not row_sums.all() and walks(matrix, row_sums != 0).min() < 0:
        raise tb.LinearSolveError(SINGULAR)


def without_zeros(matrix: sparse.csr_array) -> sparse.csr_array:
    """A copy with repeated entries summed and zeros left out, and the 32-bit indices of C code."""
    parts = matrix.data.copy(), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    tidy = sparse.csr_array(parts, matrix.shape)
    tidy.sum_duplicates()
    tidy.eliminate_zeros()
    return tidy


def superlu(
    matrix: sparse.csr_array,
    ordering: Literal["COLAMD", "MMD_AT_PLUS_A", "NATURAL"],
    *,
    is_thin: bool = False,
) -> SuperLU:
    """The LU factors of a matrix without stored zeros. Nothing else calls SuperLU.

    Small blocks are not padded into larger ones, which only costs. With `is_thin` the factors have
    no dense blocks at all.
    """
    require_nonsingular(matrix)
    if not is_thin:
        require_room(matrix, ordering)
    try:
        # An M-matrix needs no pivoting, and without it a grid keeps its symmetric pattern.
        return splu(
            matrix.tocsc(),
            permc_spec=ordering,
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=1 if is_thin else _PANEL,
        )
    except RuntimeError as error:
        if "alloc" in str(error).lower():  # SuperLU reports some failed allocations in this way
            raise MemoryError(str(error)) from None
        raise tb.LinearSolveError(SINGULAR) from None
