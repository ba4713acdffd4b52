"""The edges that a given policy's formulas put between the nodes.

A grid moves such an edge onto a node. The value does not meet its payoff smoothly there, so the
error is of first order, and every grid that has the same node shares it.
"""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Indices
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.composed import Forbidding, NamedFunction
from tensorbell_hjb._model.function import Function
from tensorbell_hjb._model.parsing import ParsedModel

_BISECTIONS = 50


def thresholds(model: ParsedModel) -> list[Function]:
    """The given rules to stop or intervene that read the state, unless they are arrays."""
    reward = model.functions["reward"].source
    if not isinstance(reward, Forbidding):
        return []
    _, *rules = reward.functions()
    return [
        rule
        for rule in rules
        if not isinstance(rule.source, NamedFunction) and rule.names & model.domain.keys()
    ]


@np.errstate(invalid="ignore")  # beside an infinite value, none is found
def threshold_error(model: ParsedModel, nodes: tb.Vector, value: tb.Vector) -> float:
    """On a line: the jump in the slope at an edge, times its distance from the last node within."""
    rules = thresholds(model)
    if not rules:
        return 0.0
    regimes = len(model.rates)

    def halts(x: tb.Vector, regime: Indices) -> tb.Vector:
        scope = Points(x[None], regime).scope(model, 0.0)
        return np.asarray(sum((rule(scope) != 0 for rule in rules), np.zeros(len(x))))

    on_nodes = halts(np.repeat(nodes, regimes), np.tile(np.arange(regimes), len(nodes)))
    is_within = on_nodes.reshape(-1, regimes) > 0
    cells, regime = np.nonzero(is_within[:-1] != is_within[1:])
    last = cells + is_within[cells + 1, regime]
    within = nodes[last]
    beyond = nodes[2 * cells + 1 - last]
    for _ in range(_BISECTIONS):
        middle = (within + beyond) / 2
        holds = halts(middle, regime) > 0
        within = np.where(holds, middle, within)
        beyond = np.where(holds, beyond, middle)
    slopes = np.diff(value.reshape(-1, regimes), axis=0) / np.diff(nodes)[:, None]
    turns = np.pad(np.abs(np.diff(slopes, axis=0)), ((1, 1), (0, 0)), mode="edge")
    errors = turns[last, regime] * np.abs(within - nodes[last])
    return float(errors[np.isfinite(errors)].max(initial=0))
