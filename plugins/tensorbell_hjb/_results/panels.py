"""What the figure of a solution shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import tensorbell as tb
from tensorbell_hjb._model.base import parsed_model
from tensorbell_hjb._model.boundary import fill_dirichlet_nodes
from tensorbell_hjb._results.fields import GridFields
from tensorbell_hjb._results.figure import Stopping, draw_fields
from tensorbell_hjb._results.free_boundary import has_free_boundary, obstacle_of, stopping_sets
from tensorbell_hjb._results.interventions import panels_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_solution(figure: Figure, solution: GridFields, steps: Sequence[GridFields]) -> None:
    """Draw a solution, and from its kept `steps` how a free boundary moves."""
    model = parsed_model(solution.model)
    shape = (*map(len, solution.grid.values()), len(model.rates))
    fields = {name: values.reshape(shape) for name, values in _panels(solution).items()}
    stopping = None
    if has_free_boundary(solution):
        history = {step.time: stopping_sets(step) for step in steps}
        stopping = Stopping(obstacle_of(solution), stopping_sets(solution), history)
    intervenes = None
    if solution.interventions is not None:
        intervenes = solution.interventions.taken.reshape(shape)
    time = solution.time if model.horizon else None
    draw_fields(figure, solution.grid, fields, time, stopping, model.ranges, intervenes)


def _panels(solution: GridFields) -> dict[str, tb.Vector]:
    """The value or the bias, and then the decisions."""
    model = parsed_model(solution.model)
    panels = {"value": solution.value} if solution.bias is None else {"bias": solution.bias}
    for name, values in solution.controls.items():
        if name in model.controls or name == "effort":
            panels[name] = np.where(solution.continues, values, np.nan)
    if solution.interventions is not None:
        panels |= panels_of(model, solution.interventions)
    if model.stopping is not None and not has_free_boundary(solution):
        panels["stop"] = solution.stopped.astype(np.float64)
        fill_dirichlet_nodes(model.sides, panels["stop"])
    return panels
