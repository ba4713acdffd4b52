"""What can be learnt of an operator from a few calls, without its entries."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, OperatorRows, as_csr, largest, multiply, probed_diagonal

# A discrepancy above this share of the terms is not rounding.
_EULER_RTOL = 1e-6
_SIGN_RTOL = 1e-12
# The shares of the states in the sets on which a matrix without entries is probed for its signs.
# In a small set, an entry of the wrong sign is less often hidden by its neighbours.
_PROBED_SHARES = (0.5,) * 8 + (0.1,) * 8 + (0.01,) * 8


def require_consistent(operator: OperatorRows, name: str) -> None:
    """Check Euler's identity `J(x) x = (m - 1) A x^(m-1)`, on which every error bound rests."""
    x = _random_point(operator.size)
    expected = (operator.order - 1) * operator.apply(x)
    if not np.isfinite(expected).all():
        raise tb.PluginError(f"{name}.apply is not finite at a vector of moderate positive values.")
    jacobian = operator.jacobian(x)
    # Where the terms of each row cancel, a product with random signs still shows their size.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], operator.size)
    scale = max(largest(expected), largest(multiply(jacobian, signs * x)))
    if not largest(multiply(jacobian, x) - expected) <= _EULER_RTOL * scale:
        raise tb.PluginError(
            f"{name}.jacobian(x) @ x is not {operator.order - 1} times {name}.apply(x), as it is "
            f"for every tensor of order {operator.order}. Check the order and the derivative, and "
            "give constants as rhs and terms of other degrees as lower_order."
        )


def diagonal_bound(operator: OperatorRows, states: Indices) -> tb.Vector:
    """About an upper bound on the diagonal of a Z-tensor whose row r belongs to `states[r]`.

    The diagonal is the row sum plus the size of the other entries, and each of those counts at
    least once off the diagonal of the Jacobian at a vector of ones.
    """
    ones = np.ones(operator.size)
    jacobian = operator.jacobian(ones)
    if isinstance(jacobian, tb.ImplicitMatrix):
        diagonal = jacobian.diagonal(states)
    elif isinstance(jacobian, np.ndarray):
        diagonal = jacobian[np.arange(len(states)), states]
    else:
        diagonal = np.asarray(as_csr(jacobian)[np.arange(len(states)), states])
    row_sums = operator.apply(ones)
    bound: tb.Vector = np.abs(diagonal - (operator.order - 2) * row_sums)
    # Where a row is far from dominant, as in ill-matched units, that is far above its diagonal.
    is_loose = row_sums < -bound / operator.order
    if is_loose.any() and (operator.order > 2 or isinstance(jacobian, tb.ImplicitMatrix)):
        exact = probed_diagonal(operator, states)
        if exact is not None:
            return np.abs(exact)
    return bound


def positive_coupling_rows(operator: OperatorRows, states: Indices) -> Indices:
    """Rows that are seen to have a positive entry off the diagonal."""
    row_sums = operator.apply(np.ones(operator.size))
    noise = _SIGN_RTOL * np.maximum(diagonal_bound(operator, states), -row_sums)
    return _rows_with_sign(operator, 1, states, noise)


def negative_rows(operator: OperatorRows) -> Indices:
    """Rows that are seen to have a negative entry."""
    row_sums = operator.apply(np.ones(operator.size))
    return _rows_with_sign(
        operator, -1, None, np.full(len(row_sums), _SIGN_RTOL * largest(row_sums))
    )


def _rows_with_sign(
    operator: OperatorRows, sign: int, skipped: Indices | None, noise: tb.Vector
) -> Indices:
    """Rows r in which a Jacobian has an entry of this sign, outside the column `skipped[r]`."""
    jacobian = operator.jacobian(_random_point(operator.size))
    if isinstance(jacobian, np.ndarray):
        seen = sign * jacobian > noise[:, None]
        if skipped is not None:
            seen[np.arange(len(seen)), skipped] = False
        return np.flatnonzero(seen.any(axis=1))
    if not isinstance(jacobian, tb.ImplicitMatrix):
        listed = as_csr(jacobian).tocoo(copy=True)
        listed.sum_duplicates()
        seen = sign * listed.data > noise[listed.row]
        if skipped is not None:
            seen &= listed.col != skipped[listed.row]
        return listed.row[seen].astype(np.intp)
    random = np.random.default_rng(0)
    faulty = np.zeros(len(noise), np.bool_)
    for share in _PROBED_SHARES:
        columns = random.random(operator.size) < share
        seen = sign * (jacobian @ columns.astype(np.float64)) > noise
        if skipped is not None:
            seen &= ~columns[skipped]
        faulty |= seen
    return np.flatnonzero(faulty)


def _random_point(size: int) -> tb.Vector:
    return np.random.default_rng(0).uniform(0.5, 1.5, size)
