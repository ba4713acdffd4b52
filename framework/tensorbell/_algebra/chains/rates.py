"""A linear equation's rows as a Markov chain: rates of moving, and rates of ending."""

import numpy as np
from scipy import sparse

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.matrix import as_csr
from tensorbell._algebra.stencil import Stencil
from tensorbell._base.arrays import Vector


def rates_of(equation: Equation) -> tuple[sparse.csr_array, Vector] | None:
    """The weights off the diagonal, and the row sums; None if they are not known accurately.

    An operator that keeps the two apart may offer them through a method `rates()`.
    """
    if not equation.is_linear:
        return None
    if hasattr(equation.tensor, "rates"):
        rates: tuple[sparse.csr_array, Vector] = equation.tensor.rates()
        return rates
    matrix = equation.linearize(np.zeros(equation.tensor.size))[1]
    if isinstance(matrix, ImplicitMatrix):
        return None
    if isinstance(matrix, Stencil):
        row_sums = matrix.slack
    elif equation.weight:  # the diagonal was rounded, and the row sums with it
        return None
    else:
        row_sums = _compensated_row_sums(as_csr(matrix))
    entries = as_csr(matrix).tocoo()
    moves = entries.row != entries.col
    places = entries.row[moves], entries.col[moves]
    weights = sparse.csr_array((-entries.data[moves], places), entries.shape)
    if row_sums.min() < 0 or weights.data.min(initial=0) < 0:
        return None
    return weights, row_sums


def _compensated_row_sums(matrix: sparse.csr_array) -> Vector:
    """Row sums as if in twice the precision, by Knuth's two-sum: their terms all but cancel."""
    lengths = np.diff(matrix.indptr)
    sums = np.zeros(len(lengths))
    errors = np.zeros(len(lengths))
    rows = np.arange(len(lengths))
    for place in range(int(lengths.max())):
        rows = rows[lengths[rows] > place]
        before = sums[rows]
        term = matrix.data[matrix.indptr[rows] + place]
        after = before + term
        absorbed = after - before
        errors[rows] += (before - (after - absorbed)) + (term - absorbed)
        sums[rows] = after
    return sums + errors
