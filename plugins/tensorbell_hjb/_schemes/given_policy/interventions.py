"""The impulses and pushes of a policy that the user gives."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import tensorbell as tb
from tensorbell_hjb._grid.table import Table
from tensorbell_hjb._model.base import BaseDiffusion
from tensorbell_hjb._model.composed import Composed
from tensorbell_hjb._model.function import Coefficient
from tensorbell_hjb._model.intervention_options import GivenImpulse, GivenPush
from tensorbell_hjb._model.options import Control
from tensorbell_hjb._results.interventions import is_unanimous

INTERVENTION = "intervention"
"""The rule that numbers the intervention at each state, as results do; 0 for none."""

_ROUNDING = 1e-12  # relative: a rule this near to a listed value takes it


def given_interventions(
    model: BaseDiffusion, rules: Mapping[str, Coefficient], state: set[str]
) -> dict[str, Any]:
    """The model's `impulses` and `singular`, each held to its region and its controls' rules."""
    impulses = []
    for number, impulse in enumerate(model.impulses, 1):
        controls = dict(impulse.controls)
        parts = [rules[INTERVENTION]]
        for name, control in impulse.controls.items():
            if control.values is None:
                controls[name] = only(rules[name])
            else:  # it stays a list, since it may choose the regime
                parts += [name, rules[name]]
        region = Composed(partial(_is_chosen, number), parts, state.union(controls))
        impulses.append(GivenImpulse(impulse.to, impulse.reward, controls, region=region))
    pushes = []
    for number, push in enumerate(model.singular, len(impulses) + 1):
        region = Composed(partial(_is_chosen, number), [rules[INTERVENTION]], state)
        pushes.append(GivenPush(push.direction, push.reward, region=region))
    return {"impulses": impulses, "singular": pushes}


def only(rule: Coefficient) -> Control:
    """The control whose range has shrunk to a rule."""
    return Control(values=[rule]) if isinstance(rule, float) else Control(from_=rule, to=rule)


def numbers_between_nodes(
    numbers: tb.Vector, axes: Mapping[str, tb.Vector], times: tb.Vector, state: set[str]
) -> Coefficient:
    """The intervention that all the nodes round a point take, or else none.

    An impulse's controls are known only within its region, so the region must not grow.
    """
    moments = [Table(numbers**power, axes, times, linear=True) for power in (1, 2)]
    return Composed(_if_unanimous, moments, state)


def _if_unanimous(mean: tb.Vector, mean_square: tb.Vector) -> tb.Vector:
    return np.where(is_unanimous(mean, mean_square), np.round(mean), 0.0)


def _is_chosen(number: int, chosen: tb.Vector, *controls_and_rules: tb.Vector) -> tb.Vector:
    holds = np.equal(chosen, number)
    for control, rule in zip(controls_and_rules[::2], controls_and_rules[1::2], strict=True):
        holds = holds & (np.abs(control - rule) <= _ROUNDING * np.abs(rule))
    return np.asarray(holds, np.float64)
