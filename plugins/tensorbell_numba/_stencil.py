"""A stencil's equation, with its residual and Jacobian from one compiled pass."""

import functools

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, power_floor
from tensorbell_numba._compile import kernel, spread
from tensorbell_numba._components import CompiledStencil

BLOCK = 512  # nodes at a time: short loops over them use vector instructions and stay in the cache


class FusedEquation(tb.Equation):
    __slots__ = ()

    def residual(self, x: tb.Vector) -> tb.Vector:
        return self.linearize(x)[0]

    def linearize(self, x: tb.Vector) -> tuple[tb.Vector, tb.Matrix]:
        stencil, size = self.tensor, len(x)
        assert isinstance(stencil, tb.Stencil)
        residual, coefficient, exponent, jacobian = np.empty(size), _NO_POWER, 0.0, stencil
        for power in self.lower_order:
            assert isinstance(power, tb.Power)
            coefficient, exponent = power.coefficient, power.exponent
            jacobian = CompiledStencil(stencil.offsets, stencil.weights, np.empty(size))
        rows = as_indices(stencil.offsets), stencil.weights, stencil.slack, self.rhs
        term = coefficient, exponent, power_floor(exponent)
        work = 2 * stencil.weights.size
        spread(_linearize, size, work, *rows, *term, x, residual, jacobian.slack)
        return residual, jacobian


_NO_POWER = np.empty(0)


@functools.lru_cache(maxsize=64)
def as_indices(numbers: tuple[int, ...]) -> Indices:
    """As an array, since Numba would compile anew for each length of tuple."""
    return np.array(numbers, np.intp)


@kernel
def raise_to(x: tb.Vector, exponent: float, floor: float, out: tb.Vector) -> None:
    if exponent == -1:  # tested outside the loop, or the compiler would compute both
        for i in range(len(x)):
            out[i] = 1 / max(x[i], floor)
    elif exponent == 0:
        out[:] = 1
    else:
        for i in range(len(x)):
            out[i] = max(x[i], floor) ** exponent


@kernel
def _linearize(
    start: int,
    stop: int,
    offsets: Indices,
    weights: tb.Vector,
    slack: tb.Vector,
    rhs: tb.Vector,
    coefficient: tb.Vector,
    exponent: float,
    floor: float,
    x: tb.Vector,
    residual: tb.Vector,
    slope: tb.Vector,
) -> None:
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        out, own = residual[first:last], x[first:last]
        rate, given = slack[first:last], rhs[first:last]
        for i in range(last - first):
            out[i] = rate[i] * own[i] - given[i]
        if len(coefficient):
            factor, gradient = coefficient[first:last], slope[first:last]
            raise_to(own, exponent, floor, gradient)
            for i in range(last - first):
                term = factor[i] * gradient[i]
                out[i] -= term
                gradient[i] = rate[i] - exponent * term / max(own[i], floor)
        for k, offset in enumerate(offsets):
            low = max(first, -offset)
            high = max(min(last, len(x) - offset), low)
            out, own, weight = residual[low:high], x[low:high], weights[k, low:high]
            other = x[low + offset : high + offset]
            for i in range(high - low):
                out[i] += weight[i] * (own[i] - other[i])
