"""Where to stop on a line, by projected elimination in the manner of Brennan and Schwartz.

Policy iteration moves a free boundary by one node in each iteration. A substitution that takes the
payoff wherever that is better finds the boundary at once, if it sets out inside the stopping
region. Elsewhere it undervalues going on, and so stops too often. The nodes that stop in the
substitutions from both ends therefore include the stopping region, and equal it if it is an
interval. It is only a start: policy iteration verifies it.
"""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_numba._base.compile import kernel
from tensorbell_numba._linear.tridiagonal import eliminate_row
from tensorbell_numba._policy_sets.product_data import ROW_SUM, SOURCE, Prescribed


@kernel
def predict_stops(rows: tb.Vector, prescribed: Prescribed, sign: float, stops: Indices) -> None:
    """Write 1 into `stops` where a node should stop, given the `rows` in which none does."""
    size = len(stops)
    down, up = rows[0], rows[1]
    row_sum, source = rows[ROW_SUM], rows[SOURCE]
    levels = np.empty((2, size))
    ratios = np.empty((2, size))
    rising_level, rising_ratio = levels[0], ratios[0]
    falling_level, falling_ratio = levels[1], ratios[1]
    # Both directions share each loop: a step waits for the one before, and two can wait together.
    from_first = from_last = (0.0, 0.0)
    for row in range(size):
        mirrored = size - 1 - row
        from_first = eliminate_row(
            row, down, up, row_sum, source, rising_level, rising_ratio, from_first
        )
        from_last = eliminate_row(
            mirrored, up, down, row_sum, source, falling_level, falling_ratio, from_last
        )

    payoff = sign * prescribed.stopping  # signed, so that more is better
    for node in prescribed.fixed:
        payoff[node] = -np.inf
    stops[:] = 1
    above = below = 0.0
    for row in range(size):
        i = np.uintp(size - 1 - row)
        j = np.uintp(row)
        above = sign * rising_level[i] + rising_ratio[i] * above
        below = sign * falling_level[j] + falling_ratio[j] * below
        stops[i] &= payoff[i] > above
        stops[j] &= payoff[j] > below
        above = max(above, payoff[i])
        below = max(below, payoff[j])
