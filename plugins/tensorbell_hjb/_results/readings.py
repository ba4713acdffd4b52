"""What is read off a solution: tables at its nodes or at points, and findings in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import Columns, Finding, Mask, Point, interpolate_at
from tensorbell_hjb._grid.points import Points
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._results.fields import GridFields
from tensorbell_hjb._results.free_boundary import has_free_boundary, stopping_sets
from tensorbell_hjb._results.interventions import actions_of, columns_of, sampled, summary
from tensorbell_hjb._results.places import ManyPoints, Places


def at_nodes(solution: GridFields) -> Columns:
    """The value and every decision, shaped as the value."""
    table: Columns = {"value": solution.value, **solution.controls}
    if solution.bias is not None:
        table["bias"] = solution.bias
    if solution.model.stopping is not None:
        table["stopped"] = solution.stopped.astype(np.int8)
    if solution.interventions is not None:
        table |= columns_of(solution.interventions)
    return table


def sample(solution: GridFields, points: ManyPoints) -> Columns:
    """The same at some points, as `DiffusionSolution.sample` describes it."""
    model = parsed_model(solution.model)
    places = Places.of(solution.model, solution.grid, points)
    table: Columns = {}
    if solution.is_extrapolated:
        table["value"] = _value_to_fourth_order(solution, places.points)
    else:
        table["value"] = places.linear(solution.value)
    if solution.bias is not None:
        table["bias"] = places.linear(solution.bias)
    for name, values in solution.controls.items():
        if name == "effort":
            table[name] = places.linear(values)
        elif name in model.ranges:
            table[name] = places.piecewise(values)
        else:
            table[name] = places.nearest(values)
    if has_free_boundary(solution):
        table["stopped"] = _in_stopping_set(solution, places.points)
    elif model.stopping is not None:
        table["stopped"] = places.nearest(solution.stopped)
    if solution.interventions is not None:
        table |= sampled(model, solution.interventions, places)
    return table


def fields_at(solution: GridFields, points: Sequence[Point]) -> dict[str, object]:
    """The decisions at some points, or else at every node, as the output of `solve` has them."""
    model = parsed_model(solution.model)
    table = sample(solution, points) if len(points) else at_nodes(solution)
    fields: dict[str, object] = {"controls": {name: table[name] for name in solution.controls}}
    if solution.bias is not None:
        fields["bias"] = table["bias"]
    actions = np.asarray("continue")
    if model.stopping is not None:
        actions = np.where(table["stopped"], "stop", actions)
        fields["actions"] = actions
    if solution.interventions is not None:
        number = np.asarray(table["intervention"], np.intp)
        keys = np.array([None, *(item.key for item in model.interventions)])
        fields["actions"] = np.where(number > 0, actions_of(model, number), actions)
        fields["interventions"] = keys[number].ravel().tolist()
        fields["to"] = {name: table[f"to.{name}"] for name in solution.interventions.to}
    return fields


def findings(solution: GridFields) -> dict[str, Finding]:
    """Where one stops along a line, and where one intervenes."""
    found = {}
    if has_free_boundary(solution):
        found["free_boundary"] = _free_boundary(solution)
    if solution.interventions is not None:
        model = parsed_model(solution.model)
        regions = summary(model, solution.grid, solution.interventions, solution.time)
        found["intervention_regions"] = regions
    return found


def _value_to_fourth_order(solution: GridFields, points: Points) -> tb.Vector:
    axes = solution.grid.values()
    states = zip(points.position.T, points.regime, strict=True)
    return np.array([interpolate_at(solution.value, axes, x).item(regime) for x, regime in states])


def _in_stopping_set(solution: GridFields, points: Points) -> Mask:
    (x,) = points.position
    by_regime = np.array([stops.contains(x) for stops in stopping_sets(solution)])
    return np.asarray(by_regime[points.regime, np.arange(len(points))])


def _free_boundary(solution: GridFields) -> Finding:
    model = solution.model
    (name,) = solution.grid
    sets = stopping_sets(solution)
    heading = f"Free boundary at t = {solution.time:g}" if model.horizon else "Free boundary"
    lines = []
    for regime, stops in enumerate(sets):
        where = f" in regime {regime}" if model.regimes else ""
        lines.append(f"{heading}{where}: {stops.describe(name)}.")
    boundaries = [stops.boundary for stops in sets]
    return Finding(boundaries if model.regimes else boundaries[0], lines)
