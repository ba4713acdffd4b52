"""A tridiagonal solve in the manner of Grassmann, Taksar and Heyman."""

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell_numba._compile import kernel


@frozen(eq=False)
class Elimination:
    matrix: tb.Stencil

    def solve(self, rhs: tb.Vector, rtol: float) -> tb.Vector:
        solution, ratios = np.empty(len(rhs)), np.empty(len(rhs))
        if not _eliminate(self.matrix.weights, self.matrix.slack, rhs, solution, ratios):
            raise tb.LinearSolveError("The matrix is not a nonsingular M-matrix.")
        return solution


@kernel
def _eliminate(
    weights: tb.Vector, slack: tb.Vector, rhs: tb.Vector, x: tb.Vector, ratios: tb.Vector
) -> bool:
    kept = carried = 0.0  # the last row's slack and right side, over its pivot
    for i in range(len(x)):
        rest = slack[i] + weights[0, i] * kept
        pivot = rest + weights[1, i]
        if not pivot > 0:
            return False
        inverse = 1 / pivot
        kept = rest * inverse
        x[i] = carried = (rhs[i] + weights[0, i] * carried) * inverse
        ratios[i] = weights[1, i] * inverse
    for i in range(len(x) - 2, -1, -1):
        x[i] = carried = x[i] + ratios[i] * carried
    return True
