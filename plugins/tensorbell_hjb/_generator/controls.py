"""From a policy of a grid's equation back to the controls, by name."""

from __future__ import annotations

import numpy as np

import tensorbell as tb
from tensorbell.toolkit import least
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.continuous.hamiltonian import control_ends
from tensorbell_hjb._generator.groups import GroupedTerms
from tensorbell_hjb._generator.terms import GRIDDED_EFFORT
from tensorbell_hjb._model.boundary import fill_dirichlet_nodes


def named_controls(
    assembly: Assembly, policy: tb.Policy, value: tb.Vector, time: float
) -> dict[str, tb.Vector]:
    """Each control, shaped as a coefficient. A Dirichlet node takes those of the next node in.

    Where the flat `value` is infinite no control is better than another, and they are NaN.
    """
    model = assembly.model
    shape = (1, *assembly.grid.shape)
    chosen = _chosen(assembly.terms, policy)
    controls = {}
    for name in dict.fromkeys([*model.controls, *assembly.terms.choices]):
        values = chosen[name] if name in chosen else _unread_control(assembly, name, time)
        controls[name] = values.reshape(shape)
    if GRIDDED_EFFORT in controls:
        controls["effort"] = controls.pop(GRIDDED_EFFORT)
    elif model.effort:
        controls["effort"] = _optimal_effort(assembly, controls, value.reshape(shape), time)
    for values in controls.values():
        fill_dirichlet_nodes(model.sides, values[0])
    is_infinite = np.isinf(value).reshape(shape)
    if np.count_nonzero(is_infinite):
        for values in controls.values():
            values[is_infinite] = np.nan
    return controls


def _chosen(terms: GroupedTerms, policy: tb.Policy) -> dict[str, tb.Vector]:
    """New flat arrays of the controls that some term reads."""
    groups = terms.controlling
    chosen = {}
    for column, group in enumerate(groups):
        choice = policy[:, column].astype(np.intp)
        for name, values in group.controls.items():
            chosen[name] = values.take(choice)
    if terms.continuous is not None:
        for column, name in enumerate(terms.continuous.continuous, len(groups)):
            chosen[name] = policy[:, column].astype(np.float64)
    return chosen


def _unread_control(assembly: Assembly, name: str, time: float) -> tb.Vector:
    """Any value of a control that no term reads."""
    size = assembly.grid.size
    if name in assembly.terms.choices:
        return np.full(size, assembly.terms.choices[name][0])
    lower, upper = control_ends(assembly.model, name, assembly.sampler_at(time), np.arange(size))
    return np.asarray(np.clip(0.0, lower, upper))


def _optimal_effort(
    assembly: Assembly, controls: dict[str, tb.Vector], value: tb.Vector, time: float
) -> tb.Vector:
    """`gain / (cost U)`, or 0 where that is negative or undefined."""
    functions = assembly.model.functions
    scope = {"t": time, **assembly.sampler.scope, **controls}
    effort = functions["effort.cost"](scope) * value
    with np.errstate(all="ignore"):
        np.divide(functions["effort.gain"](scope), effort, out=effort)
    if not least(effort) >= 0:
        np.fmax(effort, 0.0, out=effort)
    return effort
