"""`ControlProduct`, with each pass over the grid fused into one compiled loop."""

from __future__ import annotations

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest, power_floor
from tensorbell_numba._compile import kernel, spread
from tensorbell_numba._components import CompiledStencil
from tensorbell_tensors import ControlProduct

_BLOCK = 512


@frozen(eq=False)
class CompiledProduct:
    """All of the product's arrays in one `buffer`, so that one compiled kernel serves any model.

    A row of `layout` describes an array: its factor (-1 for the common terms), its line among
    the product's parts, its start in the buffer, and its strides by choice and by node.
    """

    product: ControlProduct
    buffer: tb.Vector
    layout: Indices
    offsets: Indices
    choices: Indices

    @classmethod
    def of(cls, product: ControlProduct) -> CompiledProduct:
        arrays, layout, start, extent = [np.empty(0)], [], 0, product.extent
        for factor, terms in enumerate((product.common, *product.factors), -1):
            for part, array in terms.items():
                count, width = array.shape
                layout += factor, extent.lines[part], start, width * (count > 1), int(width > 1)
                arrays.append(array)
                start += array.size
        buffer, table = np.concatenate(arrays, axis=None), np.array(layout, np.intp).reshape(-1, 5)
        offsets, choices = np.array(extent.offsets, np.intp), np.array(extent.choices, np.intp)
        return cls(product, buffer, table, offsets, choices)

    @property
    def sense(self) -> tb.Sense:
        return self.product.sense

    def counts(self) -> Indices:
        return self.product.counts()

    def first(self) -> tb.Policy:
        return self.product.ending(
            self.best(np.ones(self.product.size), self.product.blank()).policy
        )

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        return self.product.bracket(value, best)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        product = self.product
        rows = np.empty((len(self.offsets) + 3, product.size))
        spread(
            _gather,
            product.size,
            rows.size,
            self.buffer,
            self.layout,
            np.ascontiguousarray(policy.T),
            rows,
        )
        return product.equation_of(rows, policy, FusedEquation, CompiledStencil)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        product, scale = self.product, largest(value)
        chosen, residual = policy.copy("F"), np.empty(product.size)
        exponent = product.exponent or 0.0
        numbers = (
            1.0 if product.sense == "max" else -1.0,
            scale,
            product.extent.most_slack,
            exponent,
            power_floor(exponent),
        )
        work = product.size * (len(self.layout) + sum(product.extent.choices))
        arrays = self.buffer, self.layout, self.offsets, self.choices, value, chosen.T, residual
        spread(_improve, product.size, work, *arrays, *numbers)
        return product.best_of(value, scale, policy, chosen, residual)


class FusedEquation(tb.Equation):
    """A stencil's equation, whose residual and Jacobian come from one pass."""

    __slots__ = ()

    def residual(self, x: tb.Vector) -> tb.Vector:
        return self.linearise(x)[0]

    def linearise(self, x: tb.Vector) -> tuple[tb.Vector, tb.Matrix]:
        stencil, residual = self.tensor, np.empty(len(x))
        assert isinstance(stencil, tb.Stencil)
        coefficient, exponent, jacobian = residual[:0], 0.0, stencil
        for power in self.lower_order:
            assert isinstance(power, tb.Power)
            coefficient, exponent = power.coefficient, power.exponent
            jacobian = CompiledStencil(stencil.offsets, stencil.weights, np.empty(len(x)))
        rows = np.array(stencil.offsets), stencil.weights, stencil.slack, self.rhs, coefficient
        floor = power_floor(exponent)
        spread(
            _linearise,
            len(x),
            2 * stencil.weights.size,
            *rows,
            exponent,
            floor,
            x,
            residual,
            jacobian.slack,
        )
        return residual, jacobian


@kernel
def _raise(x: tb.Vector, exponent: float, floor: float, out: tb.Vector) -> None:
    if exponent == -1:  # tested outside the loop, or the compiler would compute both
        for i in range(len(x)):
            out[i] = 1 / max(x[i], floor)
    elif exponent == 0:
        out[:] = 1
    else:
        for i in range(len(x)):
            out[i] = max(x[i], floor) ** exponent


@kernel
def _linearise(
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
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        out, own, rate, given = (
            residual[first:last],
            x[first:last],
            slack[first:last],
            rhs[first:last],
        )
        for i in range(last - first):
            out[i] = rate[i] * own[i] - given[i]
        if len(coefficient):
            factor, gradient = coefficient[first:last], slope[first:last]
            _raise(own, exponent, floor, gradient)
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


@kernel
def _gather(
    start: int, stop: int, buffer: tb.Vector, layout: Indices, policy: Indices, rows: tb.Vector
) -> None:
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        rows[:, first:last] = 0
        for factor, line, base, by_choice, by_node in layout:
            out, array = rows[line, first:last], buffer[base + by_node * first :]
            if by_choice:
                choice = policy[factor, first:last]
                for i in range(last - first):
                    out[i] += array[np.uintp(by_choice * choice[i] + by_node * i)]
            else:
                for i in range(last - first):
                    out[i] += array[np.uintp(by_node * i)]


@kernel
def _add_choice(
    buffer: tb.Vector,
    layout: Indices,
    factor: int,
    choice: int,
    first: int,
    features: tb.Vector,
    out: tb.Vector,
) -> None:
    """What one choice of one factor adds to the residuals of a block of nodes."""
    out[:] = 0
    for k in range(len(layout)):
        if layout[k, 0] == factor:
            feature, base = features[layout[k, 1]], layout[k, 2] + choice * layout[k, 3]
            if layout[k, 4]:
                array = buffer[base + first :]
                for i in range(len(out)):
                    out[i] += array[i] * feature[i]
            else:
                constant = buffer[base]
                for i in range(len(out)):
                    out[i] += constant * feature[i]


@kernel
def _improve(
    start: int,
    stop: int,
    buffer: tb.Vector,
    layout: Indices,
    offsets: Indices,
    choices: Indices,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
    sign: float,
    scale: float,
    most_slack: float,
    exponent: float,
    floor: float,
) -> None:
    features = np.zeros((len(offsets) + 3, _BLOCK))
    features[-2] = -1
    scratch, better = np.empty((3, _BLOCK)), np.zeros(_BLOCK, np.intp)
    for first in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - first)
        own, total = value[first : first + count], residual[first : first + count]
        trial, best, now = scratch[0, :count], scratch[1, :count], scratch[2, :count]
        for k, offset in enumerate(offsets):
            for i in range(count):
                features[k, i] = (
                    own[i] - value[np.uintp(min(max(first + i + offset, 0), len(value) - 1))]
                )
        _raise(own, exponent, floor, trial)
        for i in range(count):
            features[-3, i], features[-1, i] = own[i], -trial[i]
        _add_choice(buffer, layout, -1, 0, first, features, total)
        for factor in range(len(choices)):
            current = policy[factor, first : first + count]
            best[:] = np.inf
            for choice in range(choices[factor]):
                _add_choice(buffer, layout, factor, choice, first, features, trial)
                for i in range(count):
                    score = sign * trial[i]
                    now[i] = score if current[i] == choice else now[i]
                    better[i] = choice if score < best[i] else better[i]
                    best[i] = min(best[i], score)
            for i in range(count):
                total[i] += sign * best[i]
                if now[i] > best[i]:  # the tie rule of ControlProduct
                    apart = 4 * most_slack
                    for k in range(len(layout)):
                        if layout[k, 0] == factor and layout[k, 1] < len(offsets):
                            at, stride = layout[k, 2] + layout[k, 4] * (first + i), layout[k, 3]
                            apart += abs(
                                buffer[at + stride * better[i]] - buffer[at + stride * current[i]]
                            )
                    if now[i] - best[i] > EPSILON * (scale * apart + 4 * abs(best[i])):
                        current[i] = better[i]
