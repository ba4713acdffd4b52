"""Every estimate of rounding error, and so every rule for ties, of a `ChoiceTable`.

Policy improvement keeps the current choice unless another gains more than a tie tolerance.
Otherwise rounding alone could make policies alternate. The compiled kernels apply the same rules.
`norm` is always the infinity norm of the value.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest


def table_residual_rounding(value: tb.Vector, degree: float) -> tb.Vector | float:
    """The rounding error in a residual of a table, for each unit of the row's diagonal.

    Above degree 1 the solution is nonnegative, so the diagonal term is the largest of its row.
    """
    per_unit = 4 * degree * EPSILON
    if degree == 1:
        return per_unit * largest(value)
    return per_unit * np.abs(value) ** degree


def table_tie_tolerance(
    rounding: tb.Vector | float, current_diagonal: tb.Vector, best_diagonal: tb.Vector
) -> tb.Vector:
    """The gain up to which two rows of a table are tied: the rounding in both residuals."""
    return rounding * (current_diagonal + best_diagonal)
