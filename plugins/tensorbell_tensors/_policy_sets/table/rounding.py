"""Every estimate of rounding error, and so every rule for ties, of a `ChoiceTable`.

Policy improvement keeps the current choice unless another gains more than a tie tolerance.
Otherwise rounding alone could make policies alternate. The compiled kernels apply the same rules.
`norm` is always the infinity norm of the value.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest

ROW_ROUNDING = 2 * EPSILON
"""The rounding error in a linear row of a table, over the sum of its terms' absolute values."""

MARKOV_NOISE = 16.0
"""A row of a decision process is solved if its residual is at most this many rounding errors."""

TENSOR_NOISE = 1e5
"""The same for a tensor's row, which policy evaluation solves only to a share of `rtol`."""

LEAST_DIAGONAL = 1e-300
"""What a row that has no diagonal is divided by."""


def table_residual_rounding(value: tb.Vector, degree: float) -> tb.Vector | float:
    """The rounding error in a residual of a table, for each unit of the row's diagonal.

    Above degree 1 the solution is nonnegative, so the diagonal term is the largest of its row.
    """
    per_unit = 4 * degree * EPSILON
    if degree == 1:
        return per_unit * largest(value)
    return per_unit * np.abs(value) ** degree


def row_rounding(absolute_sums: tb.Vector, rhs: tb.Vector, degree: float) -> tb.Vector:
    """The rounding error in the residuals of a table's rows, each by its own terms.

    Two rows are tied up to the sum of theirs. An infinite right side forbids its row, exactly.
    """
    return (ROW_ROUNDING * degree) * (absolute_sums + np.where(np.isinf(rhs), 0, np.abs(rhs)))


def widest_markov_tie(norm: float) -> float:
    """A gain that is no tie in any row of a decision process, unless rewards dwarf the value."""
    return 8 * ROW_ROUNDING * norm
