"""A stencil's equation, with its residual and Jacobian from one compiled pass."""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, power_floor
from tensorbell_numba._base.compile import in_threads, kernel
from tensorbell_numba._base.marks import CompiledStencil
from tensorbell_numba._policy_sets.blocks import ABSENT, BLOCK, as_indices, raise_to

_NO_POWER = (ABSENT, 0.0, 0.0)


class FusedEquation(tb.Equation):
    """An `Equation` whose tensor is a `Stencil`, with at most a `Power` of lower order."""

    __slots__ = ()

    def residual(self, x: tb.Vector) -> tb.Vector:
        """The residual at `x`."""
        return self.linearize(x)[0]

    def linearize(self, x: tb.Vector) -> tuple[tb.Vector, tb.Matrix]:
        """The residual and the Jacobian at `x`."""
        stencil = self.tensor
        assert isinstance(stencil, tb.Stencil)
        size = len(x)
        rows = (as_indices(stencil.offsets), stencil.weights, stencil.slack, self.rhs)
        power = _NO_POWER
        jacobian = stencil
        if self.lower_order:
            (term,) = self.lower_order
            assert isinstance(term, tb.Power)
            power = (term.coefficient, term.exponent, power_floor(term.exponent))
            # A power is diagonal, so its derivative changes only the row sums.
            jacobian = CompiledStencil(stencil.offsets, stencil.weights, np.empty(size))
        residual = np.empty(size)
        work = 2 * stencil.weights.size
        in_threads(_linearize, size, work, rows, power, x, residual, jacobian.slack)
        return residual, jacobian


@kernel
def _linearize(
    start: int,
    stop: int,
    rows: tuple[Indices, tb.Vector, tb.Vector, tb.Vector],
    power: tuple[tb.Vector, float, float],
    x: tb.Vector,
    residual: tb.Vector,
    jacobian_row_sum: tb.Vector,
) -> None:
    """Write the residual and, if there is a power, the row sums of the Jacobian."""
    offsets, weights, row_sums, sources = rows
    coefficients, exponent, floor = power
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        out = residual[first:last]
        own = x[first:last]
        row_sum = row_sums[first:last]
        source = sources[first:last]
        for i in range(last - first):
            out[i] = row_sum[i] * own[i] - source[i]

        if len(coefficients):
            coefficient = coefficients[first:last]
            slope = jacobian_row_sum[first:last]
            raise_to(own, exponent, floor, slope)  # which holds the powers until it is overwritten
            for i in range(last - first):
                term = coefficient[i] * slope[i]
                out[i] -= term
                slope[i] = row_sum[i] - exponent * term / max(own[i], floor)

        for line, offset in enumerate(offsets):
            # The nodes from `low` to `high` have this neighbour.
            low = max(first, -offset)
            high = max(min(last, len(x) - offset), low)
            out = residual[low:high]
            own = x[low:high]
            weight = weights[line, low:high]
            neighbour = x[low + offset : high + offset]
            for i in range(high - low):
                out[i] += weight[i] * (own[i] - neighbour[i])
