"""The kernel for policy improvement in a `ControlProduct`.

A row's residual is the sum of its parts, each times a feature of the value u: a difference for a
weight, u for the row sum, -1 for the source and `-u**exponent` for the coefficient. The score of a
choice is what it adds to the residual, signed so that the least is the best. In a tie tolerance, no
value counts as less than `floor`.
"""

from typing import NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import EPSILON, Indices
from tensorbell_numba._base.compile import PlainTuple, inlined, kernel
from tensorbell_numba._policy_sets.blocks import BLOCK, fill, raise_to
from tensorbell_numba._policy_sets.product_data import (
    CHOICE_STRIDE,
    COEFFICIENT,
    COMMON,
    FACTOR,
    LINE,
    LINES_AFTER_WEIGHTS,
    NODE_STRIDE,
    ROW_SUM,
    SOURCE,
    START,
    STOPS,
    PackedTerms,
    Prescribed,
    Structure,
)


class Scores(NamedTuple):
    """For one factor, at each node of a block."""

    current: tb.Vector
    best: tb.Vector
    best_choice: tb.Vector  # as doubles, so that one vectorised loop updates it and `best`


class Block(NamedTuple):
    """The nodes from `first` on, with their features, and the whole value with its floor."""

    first: int
    features: tb.Vector
    value: tb.Vector
    floor: float


# The rules for ties are those of `ControlProduct`, whose `product/rounding.py` gives the reasons.


@inlined
def _choice_tie_tolerance(
    terms: PackedTerms, offsets: Indices, factor: int, block: Block, i: int, one: int, other: int
) -> float:
    """The gain up to which two choices of one factor are tied, at the node `i` of a block."""
    buffer, layout = terms
    value = block.value
    node = block.first + i
    own = max(abs(value[node]), block.floor)
    size = 0.0
    for k in range(len(layout)):
        if layout[k, FACTOR] != factor:
            continue
        line = layout[k, LINE]
        node_start = layout[k, START] + layout[k, NODE_STRIDE] * node
        part = buffer[node_start + layout[k, CHOICE_STRIDE] * one]
        other_part = buffer[node_start + layout[k, CHOICE_STRIDE] * other]
        size += 2 * (abs(part) + abs(other_part)) * abs(block.features[line, i])
        if line < len(offsets):
            neighbour = min(max(node + offsets[line], 0), len(value) - 1)
            size += abs(part - other_part) * max(own, abs(value[neighbour]))
        elif line == len(offsets):  # the row sum
            size += abs(part - other_part) * own
    return EPSILON * size


@inlined
def _stopping_tie_tolerance(diagonal: float, value: float, floor: float) -> float:
    """The gain up to which stopping and continuing are tied."""
    return 2 * EPSILON * max(abs(value), floor) * diagonal


@kernel
def improve(
    start: int,
    stop: int,
    terms: PlainTuple,
    prescribed: PlainTuple,
    structure: PlainTuple,
    value: tb.Vector,
    floor: float,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """Improve `policy` (factors, nodes) in place and write its residual, from `start` to `stop`."""
    named_structure = Structure(*structure)
    named_prescribed = Prescribed(*prescribed)
    _improve_controls(
        start, stop, PackedTerms(*terms), named_structure, value, floor, policy, residual
    )
    _improve_stopping(
        start, stop, named_prescribed, named_structure.sign, value, floor, policy, residual
    )
    _hold_fixed_nodes(start, stop, named_prescribed, value, policy, residual)


@kernel
def _improve_controls(
    start: int,
    stop: int,
    terms: PackedTerms,
    structure: Structure,
    value: tb.Vector,
    floor: float,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """Optimise each factor alone, a block of nodes at a time."""
    sign = structure.sign
    features = np.empty((len(structure.offsets) + LINES_AFTER_WEIGHTS, BLOCK))
    fill(features[SOURCE], -1.0)
    scratch = np.empty((4, BLOCK))
    for first in range(start, stop, BLOCK):
        count = min(BLOCK, stop - first)
        total = residual[first : first + count]
        contribution = scratch[0, :count]
        scores = Scores(scratch[1, :count], scratch[2, :count], scratch[3, :count])
        best = scores.best
        block = Block(first, features, value, floor)
        _find_features(structure, value, first, count, features)
        _find_contribution(terms, COMMON, 0, first, features, total)
        for factor, choices in enumerate(structure.choices):
            current_choice = policy[factor, first : first + count]
            fill(best, np.inf)
            fill(scores.best_choice, 0.0)
            for choice in range(choices):
                _find_contribution(terms, factor, choice, first, features, contribution)
                _record_scores(contribution, sign, choice, current_choice, scores)
            for i in range(count):
                total[i] += sign * best[i]
            _switch(terms, structure.offsets, factor, block, scores, current_choice)


@kernel
def _find_features(
    structure: Structure, value: tb.Vector, first: int, count: int, features: tb.Vector
) -> None:
    """Write what each part but the source is multiplied by, for a block of nodes."""
    last = first + count
    for line, offset in enumerate(structure.offsets):
        # The nodes from `low` to `high` have this neighbour.
        low = min(max(first, -offset), last)
        high = max(min(last, len(value) - offset), low)
        if high - low < count:
            fill(features[line], 0.0)
        difference = features[line, low - first : high - first]
        own = value[low:high]
        neighbour = value[low + offset : high + offset]
        for i in range(len(difference)):
            difference[i] = own[i] - neighbour[i]
    own = value[first:last]
    level = features[ROW_SUM]
    power = features[COEFFICIENT]
    raise_to(own, structure.exponent, structure.power_floor, power)
    for i in range(count):
        level[i] = own[i]
        power[i] = -power[i]


@kernel
def _find_contribution(
    terms: PackedTerms, factor: int, choice: int, first: int, features: tb.Vector, out: tb.Vector
) -> None:
    """Write what one choice of one factor adds to the residuals of a block of nodes."""
    buffer, layout = terms
    fill(out, 0.0)
    for k in range(len(layout)):
        if layout[k, FACTOR] != factor:
            continue
        feature = features[layout[k, LINE]]
        choice_start = layout[k, START] + choice * layout[k, CHOICE_STRIDE]
        if layout[k, NODE_STRIDE]:
            array = buffer[choice_start + first :]
            for i in range(len(out)):
                out[i] += array[i] * feature[i]
        else:
            constant = buffer[choice_start]
            for i in range(len(out)):
                out[i] += constant * feature[i]


@kernel
def _record_scores(
    contribution: tb.Vector, sign: float, choice: int, current_choice: Indices, scores: Scores
) -> None:
    """Keep the score of `choice` where it is the current one, and where it is the best so far.

    To be vectorised it needs two loops, which load every operand first and select without a branch.
    """
    current, best, best_choice = scores
    for i in range(len(contribution)):
        score = sign * contribution[i]
        kept = current[i]
        current[i] = score if current_choice[i] == choice else kept
    for i in range(len(contribution)):
        score = sign * contribution[i]
        lowest = best[i]
        leader = best_choice[i]
        best_choice[i] = float(choice) if score < lowest else leader
        best[i] = score if score < lowest else lowest


@kernel
def _switch(
    terms: PackedTerms, offsets: Indices, factor: int, block: Block, scores: Scores, choice: Indices
) -> None:
    """Switch a block's `choice` of one factor to the best, wherever the two are not tied."""
    current, best, best_choice = scores
    for i in range(len(choice)):
        if current[i] > best[i]:
            winner = int(best_choice[i])
            tolerance = _choice_tie_tolerance(terms, offsets, factor, block, i, winner, choice[i])
            # Both sides are infinite where the current choice is forbidden.
            if current[i] - best[i] >= tolerance:
                choice[i] = winner


@kernel
def _improve_stopping(
    start: int,
    stop: int,
    prescribed: Prescribed,
    sign: float,
    value: tb.Vector,
    floor: float,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """Compare stopping with continuing, whose residual is given, and keep the better."""
    stopping = prescribed.stopping
    scales = prescribed.stopping_scale
    for node in range(start, min(stop, len(stopping))):
        scale = scales[min(node, len(scales) - 1)]
        stopping_residual = scale * (value[node] - stopping[node])
        gain = sign * (residual[node] - stopping_residual)
        if abs(gain) > _stopping_tie_tolerance(scale, value[node], floor):
            policy[STOPS, node] = gain > 0
        if gain > 0:
            residual[node] = stopping_residual


@kernel
def _hold_fixed_nodes(
    start: int,
    stop: int,
    prescribed: Prescribed,
    value: tb.Vector,
    policy: Indices,
    residual: tb.Vector,
) -> None:
    """Give the fixed nodes their own residual, and their only choice."""
    fixed_values = prescribed.fixed_values
    for k, node in enumerate(prescribed.fixed):
        if start <= node < stop:
            residual[node] = prescribed.fixed_scale * (value[node] - fixed_values[k])
            for column in range(len(policy)):
                policy[column, node] = 0
