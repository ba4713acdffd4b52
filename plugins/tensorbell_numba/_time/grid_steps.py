"""An implicit time step in two or three variables, where the only choice is whether to stop.

The time derivative makes the rows strongly dominant, so a preconditioned iteration from the last
step's value is far cheaper than a factorisation for each position of the free boundary. A policy
is evaluated roughly until it stops changing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Mask
from tensorbell_numba._base.compile import PlainTuple, kernel
from tensorbell_numba._linear.incomplete import Rows, factorise, rows_of, solve
from tensorbell_tensors import ControlProduct

_RESIDUAL_ROUNDINGS = 8  # as in the bound of `ControlProduct`
_ROUGH = 0.01  # the share of its residual that the evaluation of a new policy may leave
_MARGIN = 0.4  # of the residual that `rtol` allows: the linear solver only estimates its own
_MOST_LINEAR_ITERATIONS = 300  # with more, multigrid or a factorisation is faster
_MOST_EVALUATIONS = 4  # of one policy. Beyond that, rounding is what limits the residual
_MOST_LINKS = 32  # for a node, on average. The preconditioner is for sparse rows

# The iterations grow as the root of the stiffness, a typical diagonal over the rate. Beyond these
# multigrid is faster. With stopping it must be set up again for each policy.
_MOST_STIFFNESS = 1500
_MOST_STIFFNESS_WITH_STOPPING = 30_000


class _Equation(NamedTuple):
    """The rest of the rows, with the value negated under "min" so that more is better.

    `payoff` is -inf where a node may not stop. At a fixed node it is the value.
    """

    row_sum: tb.Vector
    diagonal: tb.Vector
    source: tb.Vector
    payoff: tb.Vector
    is_fixed: Mask


class GridSteps:
    """The implicit steps of a `product` with no factors and no power."""

    def __init__(self, product: ControlProduct, stencil: tb.WideStencil, source: tb.Vector) -> None:
        self._product = product
        self._sign = 1.0 if product.sense == "max" else -1.0
        weights, row_sum = stencil.rates()
        payoff = np.full(product.size, -np.inf)
        if product.stopping is not None:
            payoff = self._sign * product.stopping
        payoff[product.fixed] = self._sign * product.fixed_values
        is_fixed = np.zeros(product.size, np.bool_)
        is_fixed[product.fixed] = True
        self._rows = tuple(rows_of(weights))
        equation = _Equation(row_sum, stencil.diagonal(), self._sign * source, payoff, is_fixed)
        self._equation = tuple(equation)
        self._has_stalled = False
        stiffness = _MOST_STIFFNESS if product.stopping is None else _MOST_STIFFNESS_WITH_STOPPING
        self._least_rate = float(np.median(equation.diagonal)) / stiffness

    @classmethod
    def of(cls, product: ControlProduct) -> GridSteps | None:
        """The steps; None if the rows are dense, or if continuing is forbidden somewhere."""
        equation = product.equation(product.blank())
        stencil = equation.tensor
        if isinstance(stencil, tb.Stencil):
            stencil = tb.WideStencil(stencil, sparse.csr_array(stencil.shape))
        assert isinstance(stencil, tb.WideStencil)
        if stencil.links.nnz > _MOST_LINKS * product.size or not np.isfinite(equation.rhs).all():
            return None
        return cls(product, stencil, equation.rhs)

    def suits(self, rate: float) -> bool:
        """Whether the step is short enough for few iterations, and none has failed."""
        return rate >= self._least_rate and not self._has_stalled

    def iterate(
        self, rate: float, history: tb.Vector, policy: tb.Policy, rtol: float
    ) -> Iterator[tuple[tb.Solution, int]]:
        """As `tensorbell_hjb` asks: each iterate with its enclosure, and its number of switches."""
        least_row_sum = self._product.extent.least_slack + rate
        stops = np.count_nonzero(policy, axis=1) > 0
        history = self._sign * history
        value = history / rate
        while True:
            switches, residual, norm = _iterate(
                self._rows, self._equation, rate, history, rtol * least_row_sum, stops, value
            )
            if not math.isfinite(residual):
                self._has_stalled = True
                return
            policy = policy.copy("F")
            policy[:] = stops[:, None]  # without stopping it has no column
            error = residual / least_row_sum
            bracket = tb.Bracket(error, error, scale=norm)
            yield tb.Solution(self._sign * value, policy, bracket), switches


@kernel
def _iterate(
    plain_rows: PlainTuple,
    plain_equation: PlainTuple,
    rate: float,
    history: tb.Vector,
    tolerance: float,
    stops: Mask,
    value: tb.Vector,
) -> tuple[int, float, float]:
    """Evaluate the policy `stops` from `value`, and improve it, both in place.

    Gives the number of nodes that switch, a bound on the residual, and the value's norm. If none
    switches, the residual is within `tolerance` times the norm, or as near as rounding allows.
    It is not finite if the evaluation has failed.
    """
    rows = Rows(*plain_rows)
    equation = _Equation(*plain_equation)
    is_free = ~(stops | equation.is_fixed)
    for i in range(len(value)):
        if not is_free[i]:
            value[i] = equation.payoff[i]
    factors = factorise(rows, equation.diagonal + rate, np.flatnonzero(is_free).astype(np.uint32))
    residuals = np.empty(len(value))
    _continuation_residuals(rows, equation, rate, history, value, residuals)
    norm = np.abs(value).max()
    target = _ROUGH * np.abs(residuals * is_free).max()
    switches, bound = 0, np.inf
    for _ in range(_MOST_EVALUATIONS):
        target = max(target, _MARGIN * tolerance * norm)
        correction, is_solved = solve(rows, factors, residuals, target, _MOST_LINEAR_ITERATIONS)
        value -= correction
        norm = np.abs(value).max()
        if not (is_solved and np.isfinite(norm)):
            return 0, np.inf, 0.0
        rounding = _continuation_residuals(rows, equation, rate, history, value, residuals)
        switches, residual = _improve(equation, rate, value, norm, residuals, stops)
        bound = residual + rounding
        if switches or bound <= tolerance * norm:
            break
        target = rounding
    return switches, bound, norm


@kernel
def _continuation_residuals(
    rows: Rows,
    equation: _Equation,
    rate: float,
    history: tb.Vector,
    value: tb.Vector,
    residuals: tb.Vector,
) -> float:
    """Write each node's residual if it goes on, from differences; give a bound on its rounding."""
    starts, _, columns, weights, _ = rows
    row_sum, _, source, _, is_fixed = equation
    largest_terms = 0.0
    for i in range(len(value)):
        residuals[i] = 0.0
        if is_fixed[i]:
            continue
        own = value[i]
        killed = (row_sum[i] + rate) * own
        total = killed - (source[i] + history[i])
        terms = abs(killed)
        for place in range(starts[i], starts[i + 1]):
            flow = weights[place] * (own - value[columns[place]])
            total += flow
            terms += abs(flow)
        residuals[i] = total
        largest_terms = max(largest_terms, terms)
    return _RESIDUAL_ROUNDINGS * EPSILON * largest_terms


@kernel
def _improve(
    equation: _Equation,
    rate: float,
    value: tb.Vector,
    norm: float,
    continuing: tb.Vector,
    stops: Mask,
) -> tuple[int, float]:
    """Decide where to stop, with the ties of `ControlProduct`. Gives switches and the residual."""
    _, diagonal, _, payoff, is_fixed = equation
    switches = 0
    residual = 0.0
    for i in range(len(value)):
        if is_fixed[i]:
            continue
        scale = diagonal[i] + rate
        stopping = scale * (value[i] - payoff[i])
        gain = continuing[i] - stopping
        if abs(gain) > 2 * EPSILON * norm * scale and stops[i] != (gain > 0):
            stops[i] = gain > 0
            switches += 1
        residual = max(residual, abs(min(continuing[i], stopping)))
    return switches, residual
