"""Changes of a parameter whose effect the linearization would miss, or that make the value jump."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

import tensorbell as tb
from tensorbell_hjb._grid.discontinuities import BlindFinder
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.composed import Composed
from tensorbell_hjb._model.function import Function
from tensorbell_hjb._model.parsing import ParsedModel

_FORBIDDING = 1e100  # stands in for an infinite payoff, so that the jump to it has a size


def require_smooth_change(model: ParsedModel, other: ParsedModel, grid: Grid) -> None:
    """Refuse, with the reason, unless the step from `model` to `other` gives a derivative."""
    moved = {name for name, own in model.parameters.items() if other.parameters[name] != own}
    moved |= {name for name, ends in model.domain.items() if other.domain[name] != ends}
    if model.horizon and other.horizon:
        _require_same_dates(model, other)
        if (other.horizon.length, other.dates()) != (model.horizon.length, model.dates()):
            moved.add("t")  # the steps stretch
    _require_same_branches(model, other)
    _require_fixed_thresholds(model, moved)

    # The terminal value and events are averaged over cells, and so follow their jumps.
    for function in _coefficients(model):
        if function.key.endswith("horizon.terminal"):
            continue
        if function.names & moved and _moves_jump(function, moved, model, other, grid):
            raise tb.InputError(
                f"It moves a jump of {function.key} between the nodes, which the grid's "
                "equations do not see. If that formula is continuous, write it with max, min "
                "or abs; if not, smooth the jump over a few cells."
            )


def _require_fixed_thresholds(model: ParsedModel, moved: set[str]) -> None:
    """An impulse's continuous control follows the ends of its range, but not a jump within it."""
    for item in model.interventions:
        for function in (*item.motion.values(), item.reward):
            for switch in function.formula.switches if function.formula else ():
                if switch.jumps and switch.names & moved and switch.names & item.ranges.keys():
                    raise tb.InputError(
                        f"It moves a jump of {function.key}, on which the impulse's control may "
                        f"rest. State that limit as an end of the range in {item.key}.controls."
                    )


def _coefficients(model: ParsedModel) -> Iterator[Function]:
    """All that the equation reads, but for events. A composed one is taken apart."""
    waiting = [*model.functions.values(), *(side.function for side in model.sides)]
    waiting += [end for ends in model.ranges.values() for end in ends if end is not None]
    waiting += [function for item in model.interventions for function in item.functions]
    while waiting:
        function = waiting.pop(0)
        if isinstance(function.source, Composed):
            waiting += function.source.functions()
        else:
            yield function


def _moves_jump(
    function: Function, moved: set[str], model: ParsedModel, other: ParsedModel, grid: Grid
) -> bool:
    if function.formula:
        return any(
            switch.jumps and switch.names & moved and switch.names & model.domain.keys()
            for switch in function.formula.switches
        )
    # A Python function is searched for jumps, to see whether they stay between the same points.
    own = partial(_evaluate, function, model)
    nodes = Points.nodes(grid)
    for axis, (name, line) in enumerate(grid.axes.items()):
        if name not in function.names:
            continue
        index = line.searchsorted(nodes.position[axis])
        cells = line[(index[:, None] + [0, 1]).clip(max=len(line) - 1)]
        with suppress(tb.InputError, LookupError):  # a table has values only at the nodes
            (node, *ends), _ = BlindFinder(own)(grid, nodes, axis, cells)
            if len(node) == 0:
                continue
            below, above = (nodes.take(node).placed(axis, end) for end in ends)
            left = _evaluate(function, other, above) - _evaluate(function, other, below)
            if name in moved or np.any(2 * np.abs(left) < np.abs(own(above) - own(below))):
                return True
    return False


def _evaluate(function: Function, model: ParsedModel, points: Points) -> tb.Vector:
    """At t = 0, and with the last value of a listed control, and any of a continuous one."""
    controls = {name: values[-1] for name, values in model.choices.items()}
    scope = points.scope(model, 0.0)
    for name, ends in model.ranges.items():
        inside = [end(scope) + step for end, step in zip(ends, (1, -1), strict=True) if end]
        controls[name] = np.mean(np.broadcast_arrays(*inside), axis=0) if inside else 1.0
    values = np.clip(function(scope | controls), -_FORBIDDING, _FORBIDDING)
    return np.broadcast_to(values, len(points))


def _require_same_branches(model: ParsedModel, other: ParsedModel) -> None:
    """A comparison of parameters alone may sit on its threshold."""
    for function in _coefficients(model):
        for switch in function.formula.switches if function.formula else ():
            if not switch.jumps or not switch.names <= model.parameters.keys():
                continue
            levels = np.array([switch.level(_arrays(each)) for each in (model, other)])
            branches = np.floor(levels) + np.ceil(levels) if switch.at_integers else np.sign(levels)
            if not np.array_equal(*branches):
                raise tb.InputError(f"{function.key} changes branch at this very value of it.")


def _arrays(model: ParsedModel) -> dict[str, tb.Vector]:
    return {name: np.asarray(value, np.float64) for name, value in model.parameters.items()}


def _require_same_dates(model: ParsedModel, other: ParsedModel) -> None:
    if _calendar(model) != _calendar(other):
        raise tb.InputError(
            "It moves a date away from another, or from an end of the horizon, and the value may "
            "jump as they part."
        )


def _calendar(model: ParsedModel) -> Sequence[object]:
    """The order of the dates and what happens on each, without their times."""
    assert model.horizon is not None
    return [
        (
            date == 0,
            date == model.horizon.length,
            [event.key for event in model.events_on(date)],
            [impulse.key for impulse in model.impulses_on(date)],
        )
        for date in model.dates()
    ]
