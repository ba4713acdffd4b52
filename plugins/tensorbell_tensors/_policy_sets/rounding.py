"""Every estimate of rounding error, and so every rule for ties, of the finite policy sets.

Policy improvement keeps the current choice unless another gains more than a tie tolerance.
Otherwise rounding alone could make policies alternate. The compiled kernels apply the same rules.
`norm` is always the infinity norm of the value.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, largest, overlap
from tensorbell_tensors._policy_sets.terms import Extent


def choice_tie_tolerance(
    extent: Extent, norm: float, weight_distance: tb.Vector | float, best: tb.Vector | float
) -> tb.Vector | float:
    """The gain up to which two choices of one factor of a product are tied.

    Rounding the value moves two residuals apart only as far as their weights differ, which is
    `weight_distance` in the 1-norm. To go by the whole diagonal would be far too wide on a fine
    grid. `best` is what the better choice adds to the residual.
    """
    sensitivity = 4 * extent.most_slack + weight_distance
    return EPSILON * (norm * sensitivity + 4 * np.abs(best))


def stopping_tie_tolerance(extent: Extent, norm: float) -> tb.Vector:
    """The gain up to which stopping and continuing are tied: each residual is rounded once."""
    return (2 * EPSILON * norm) * extent.diagonal


def product_residual_rounding(extent: Extent, value: tb.Vector, norm: float) -> float:
    """A bound on the rounding error in any residual of a product.

    Weights multiply differences of the value, which on a fine grid are far below its norm.
    """
    max_difference = 0.0
    for distance in set(map(abs, extent.offsets)):
        nodes, neighbours = overlap(distance)
        max_difference = max(max_difference, largest(value[nodes] - value[neighbours]))
    return 8 * EPSILON * (extent.heaviest * max_difference + extent.most_slack * norm)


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
