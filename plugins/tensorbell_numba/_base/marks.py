"""The matrix types of compiled policy sets. This module does not import Numba.

A linear solver that meets one knows that Numba is loaded, so that compiled code costs no import.
"""

from scipy import sparse

import tensorbell as tb


class CompiledStencil(tb.Stencil):
    """A stencil that a compiled policy set assembled."""

    __slots__ = ()


class CompiledMatrix(sparse.csr_array):
    """A CSR matrix that a compiled policy set assembled."""
