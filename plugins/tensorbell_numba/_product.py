"""`ControlProduct`, with each pass over the grid fused into one compiled loop."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices, largest, power_floor
from tensorbell_numba._compile import inlined, kernel, spread
from tensorbell_numba._components import CompiledStencil
from tensorbell_numba._stencil import BLOCK, FusedEquation, as_indices, raise_to
from tensorbell_tensors import ControlProduct

_NEVER = np.empty(0)


class CompiledProduct:
    """All of the product's terms in one buffer, so that one compiled kernel serves any model.

    A row of the layout describes an array: its factor (-1 for the common terms), its line among
    the product's parts, its start in the buffer, and its strides by choice and by node.
    """

    def __init__(self, product: ControlProduct) -> None:
        self.product, self.sense, extent = product, product.sense, product.extent
        arrays, layout, start = [_NEVER], list[int](), 0
        for factor, terms in enumerate((product.common, *product.factors), -1):
            for part, array in terms.items():
                count, width = array.shape
                layout += factor, extent.lines[part], start, width * (count > 1), int(width > 1)
                arrays.append(array.ravel())
                start += array.size
        self._terms = np.concatenate(arrays), np.array(layout, np.intp).reshape(-1, 5)
        stopping = _NEVER if product.stopping is None else product.stopping
        self._ends = stopping, extent.diagonal, product.fixed, product.fixed_values, extent.heaviest
        sign, exponent = 1.0 if self.sense == "max" else -1.0, product.exponent or 0.0
        counts = as_indices(extent.offsets), as_indices(extent.choices)
        self._rules = *counts, sign, extent.most_slack, exponent, power_floor(exponent)
        self._work = product.size * (len(extent.lines) + sum(extent.choices))

    def counts(self) -> Indices:
        return self.product.counts()

    def first(self) -> tb.Policy:
        product = self.product
        return product.ending(self.best(np.ones(product.size), product.blank()).policy)

    def bracket(self, value: tb.Vector, best: tb.Best) -> tb.Bracket | None:
        return self.product.bracket(value, best)

    def equation(self, policy: tb.Policy) -> tb.Equation:
        size, extent, exponent = self.product.size, self.product.extent, self.product.exponent
        rows, columns = np.empty((len(extent.lines), size)), np.ascontiguousarray(policy.T)
        spread(_gather, size, rows.size, *self._terms, *self._ends, columns, rows)
        power = () if exponent is None else (tb.Power(rows[-1], exponent),)
        return FusedEquation(CompiledStencil(extent.offsets, rows[:-3], rows[-3]), rows[-2], power)

    def best(self, value: tb.Vector, policy: tb.Policy) -> tb.Best:
        chosen, residual = policy.copy("F"), np.empty(len(value))
        given = *self._terms, *self._ends, *self._rules, largest(value), value
        spread(_improve, len(value), self._work, *given, chosen.T, residual)
        return tb.Best(chosen, residual)


@kernel
def _gather(
    start: int,
    stop: int,
    buffer: tb.Vector,
    layout: Indices,
    stopping: tb.Vector,
    diagonal: tb.Vector,
    fixed: Indices,
    fixed_values: tb.Vector,
    heaviest: float,
    policy: Indices,
    rows: tb.Vector,
) -> None:
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        for line in range(len(rows)):
            _fill(rows[line, first:last], 0.0)
        for factor, line, base, by_choice, by_node in layout:
            out, array = rows[line, first:last], buffer[base + by_node * first :]
            if by_choice:
                choice = policy[factor, first:last]
                for i in range(len(out)):
                    out[i] += array[np.uintp(by_choice * choice[i] + by_node * i)]
            elif by_node:
                for i in range(len(out)):
                    out[i] += array[i]
            else:
                constant = array[0]
                for i in range(len(out)):
                    out[i] += constant
    for i in range(start, min(stop, len(stopping))):
        if policy[-1, i]:
            _set_value(rows, i, diagonal[min(i, len(diagonal) - 1)], stopping[i])
    for k, i in enumerate(fixed):
        if start <= i < stop:
            _set_value(rows, i, heaviest, fixed_values[k])


@inlined
def _fill(array: tb.Vector, number: float) -> None:
    for i in range(len(array)):  # several times faster than Numba's own `array[:] = number`
        array[i] = number


@inlined
def _set_value(rows: tb.Vector, node: int, scale: float, value: float) -> None:
    for line in range(len(rows)):
        rows[line, node] = 0.0
    rows[-3, node], rows[-2, node] = scale, scale * value


@kernel
def _improve(
    start: int,
    stop: int,
    buffer: tb.Vector,
    layout: Indices,
    stopping: tb.Vector,
    diagonal: tb.Vector,
    fixed: Indices,
    fixed_values: tb.Vector,
    heaviest: float,
    offsets: Indices,
    choices: Indices,
    sign: float,
    most_slack: float,
    exponent: float,
    floor: float,
    scale: float,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """`ControlProduct.best`, with its rules for ties."""
    features, scratch = np.empty((len(offsets) + 3, BLOCK)), np.empty((4, BLOCK))
    _fill(features[-2], -1.0)
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        total, trial = residual[first : first + count], scratch[0, :count]
        best, better, now = scratch[1, :count], scratch[2, :count], scratch[3, :count]
        _find_features(value, first, count, offsets, exponent, floor, features)
        _add_choice(buffer, layout, -1, 0, first, features, total)
        for factor in range(len(choices)):
            current = policy[factor, first : first + count]
            _fill(best, np.inf)
            _fill(better, 0.0)
            for choice in range(choices[factor]):
                _add_choice(buffer, layout, factor, choice, first, features, trial)
                _compare(trial, sign, choice, current, now, best, better)
            for i in range(count):
                total[i] += sign * best[i]
            for i in range(count):
                if now[i] > best[i]:
                    rival, apart = int(better[i]), 4 * most_slack
                    for k in range(len(layout)):
                        if layout[k, 0] == factor and layout[k, 1] < len(offsets):
                            at, step = layout[k, 2] + layout[k, 4] * (first + i), layout[k, 3]
                            apart += abs(buffer[at + step * rival] - buffer[at + step * current[i]])
                    if now[i] - best[i] > EPSILON * (scale * apart + 4 * abs(best[i])):
                        current[i] = rival
    for i in range(start, min(stop, len(stopping))):
        weight = diagonal[min(i, len(diagonal) - 1)]
        stopped = weight * (value[i] - stopping[i])
        gain = sign * (residual[i] - stopped)
        if abs(gain) > 2 * EPSILON * scale * weight:
            policy[-1, i] = gain > 0
        if gain > 0:
            residual[i] = stopped
    for k, i in enumerate(fixed):
        if start <= i < stop:
            residual[i] = heaviest * (value[i] - fixed_values[k])
            for column in range(len(policy)):
                policy[column, i] = 0


@kernel
def _find_features(
    value: tb.Vector,
    first: int,
    count: int,
    offsets: Indices,
    exponent: float,
    floor: float,
    features: tb.Vector,
) -> None:
    """What each part is multiplied by, for a block of nodes."""
    for k, offset in enumerate(offsets):
        low = min(max(first, -offset), first + count)
        high = max(min(first + count, len(value) - offset), low)
        if high - low < count:
            _fill(features[k], 0.0)
        out, own = features[k, low - first : high - first], value[low:high]
        other = value[low + offset : high + offset]
        for i in range(len(out)):
            out[i] = own[i] - other[i]
    own, level, power = value[first : first + count], features[-3], features[-1]
    raise_to(own, exponent, floor, power)
    for i in range(count):
        level[i], power[i] = own[i], -power[i]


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
    _fill(out, 0.0)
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
def _compare(
    trial: tb.Vector,
    sign: float,
    choice: int,
    current: Indices,
    now: tb.Vector,
    best: tb.Vector,
    better: tb.Vector,
) -> None:
    """Keep the scores of the current and the best choice. As one loop it would not vectorise."""
    for i in range(len(trial)):
        score, kept = sign * trial[i], now[i]
        now[i] = score if current[i] == choice else kept
    for i in range(len(trial)):
        score, lowest, rival = sign * trial[i], best[i], better[i]
        better[i] = float(choice) if score < lowest else rival
        best[i] = score if score < lowest else lowest
