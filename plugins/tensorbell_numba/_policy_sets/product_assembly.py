"""The kernel that assembles the rows of one policy of a `ControlProduct`."""

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_numba._base.compile import PlainTuple, inlined, kernel
from tensorbell_numba._policy_sets.blocks import BLOCK, fill
from tensorbell_numba._policy_sets.product_data import (
    ROW_SUM,
    SOURCE,
    STOPS,
    PackedTerms,
    Prescribed,
)


@kernel
def assemble(
    start: int,
    stop: int,
    terms: PlainTuple,
    prescribed: PlainTuple,
    policy: Indices,
    rows: tb.Vector,
) -> None:
    """Write the `rows` (parts, nodes) of `policy` (factors, nodes), from `start` to `stop`."""
    _write_continuation_rows(start, stop, PackedTerms(*terms), policy, rows)
    _write_prescribed_rows(start, stop, Prescribed(*prescribed), policy, rows)


@kernel
def _write_continuation_rows(
    start: int, stop: int, terms: PackedTerms, policy: Indices, rows: tb.Vector
) -> None:
    """Add up the terms of the chosen controls, as if no node stopped or were fixed."""
    buffer, layout = terms
    for first in range(start, stop, BLOCK):
        last = min(first + BLOCK, stop)
        for line in range(len(rows)):
            fill(rows[line, first:last], 0.0)
        for factor, line, array_start, choice_stride, node_stride in layout:
            out = rows[line, first:last]
            array = buffer[array_start + node_stride * first :]
            if choice_stride:
                choice = policy[factor, first:last]
                for i in range(len(out)):
                    out[i] += array[np.uintp(choice_stride * choice[i] + node_stride * i)]
            elif node_stride:
                for i in range(len(out)):
                    out[i] += array[i]
            else:
                constant = array[0]
                for i in range(len(out)):
                    out[i] += constant


@kernel
def _write_prescribed_rows(
    start: int, stop: int, prescribed: Prescribed, policy: Indices, rows: tb.Vector
) -> None:
    """Overwrite the rows of the nodes that stop, and then of those that are fixed."""
    stopping, stopping_scale, fixed, fixed_values, fixed_scale = prescribed
    for node in range(start, min(stop, len(stopping))):
        if policy[STOPS, node]:
            scale = stopping_scale[min(node, len(stopping_scale) - 1)]
            _prescribe(rows, node, scale, stopping[node])
    for k, node in enumerate(fixed):
        if start <= node < stop:
            _prescribe(rows, node, fixed_scale, fixed_values[k])


@inlined
def _prescribe(rows: tb.Vector, node: int, scale: float, value: float) -> None:
    """Make the node's row `scale * (u - value)`."""
    for line in range(len(rows)):
        rows[line, node] = 0.0
    rows[ROW_SUM, node] = scale
    rows[SOURCE, node] = scale * value
