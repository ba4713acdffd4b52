"""A `ControlProduct` as arrays of fixed types, so that one compiled kernel serves any model."""

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices, power_floor
from tensorbell_numba._policy_sets.blocks import ABSENT, as_indices
from tensorbell_tensors import ControlProduct

# The lines of the parts of a row, as `extent.lines` numbers them.
WEIGHTS = slice(None, -3)
ROW_SUM = -3
SOURCE = -2
COEFFICIENT = -1
LINES_AFTER_WEIGHTS = 3

# The columns of `PackedTerms.layout`.
FACTOR = 0
LINE = 1
START = 2
CHOICE_STRIDE = 3
NODE_STRIDE = 4
_LAYOUT_COLUMNS = 5

COMMON = -1
"""The factor number of the terms that depend on no control."""

STOPS = -1
"""The line of a transposed policy that is 1 where the node stops, if the product has `stopping`."""


class PackedTerms(NamedTuple):
    """All the arrays of a product's terms, one after another in `buffer`.

    `layout` has a row for each array: its factor, the line of its part, its start in the buffer,
    and its strides by choice and by node. A stride is 0 along an axis on which it is constant.
    """

    buffer: tb.Vector
    layout: Indices


class Prescribed(NamedTuple):
    """The rows `scale * (u - value)` of the nodes that may stop, and of those that are fixed."""

    stopping: tb.Vector  # empty if no node may stop
    stopping_scale: tb.Vector  # for each node, or one for all
    fixed: Indices
    fixed_values: tb.Vector
    fixed_scale: float


class Structure(NamedTuple):
    """What else policy improvement needs to know of a product."""

    offsets: Indices
    choices: Indices  # of each factor
    sign: float  # the best choice has the least `sign * residual`
    exponent: float  # 0 if there is no power
    power_floor: float


def pack_terms(product: ControlProduct) -> PackedTerms:
    """Copy the product's terms into one buffer."""
    lines = product.extent.lines
    arrays = [ABSENT]
    layout: list[int] = []
    start = 0
    for factor, terms in enumerate((product.common, *product.factors), COMMON):
        for part, array in terms.items():
            choices, nodes = array.shape
            choice_stride = nodes if choices > 1 else 0
            node_stride = 1 if nodes > 1 else 0
            layout += (factor, lines[part], start, choice_stride, node_stride)
            arrays.append(array.ravel())
            start += array.size
    table = np.array(layout, np.intp).reshape(-1, _LAYOUT_COLUMNS)
    return PackedTerms(np.concatenate(arrays), table)


def prescribed_rows(product: ControlProduct) -> Prescribed:
    """The product's payoffs for stopping and fixed values, with the scales of their rows."""
    extent = product.extent
    stopping = ABSENT if product.stopping is None else product.stopping
    return Prescribed(
        stopping, extent.diagonal, product.fixed, product.fixed_values, extent.heaviest
    )


def structure_of(product: ControlProduct) -> Structure:
    """The product's offsets, counts and scalars."""
    extent = product.extent
    offsets = as_indices(extent.offsets)
    choices = as_indices(extent.choices)
    sign = 1.0 if product.sense == "max" else -1.0
    exponent = product.exponent or 0.0
    return Structure(offsets, choices, sign, exponent, power_floor(exponent))
