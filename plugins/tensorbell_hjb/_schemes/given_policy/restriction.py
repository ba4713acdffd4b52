"""A policy that the user gives, and the diffusion in which nothing else may be done."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Mask, listing, real_array, suggest
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._grid.table import Table
from tensorbell_hjb._model.base import BaseDiffusion, parsed_model
from tensorbell_hjb._model.composed import Composed, Forbidding
from tensorbell_hjb._model.controls import Range
from tensorbell_hjb._model.function import Coefficient, Function
from tensorbell_hjb._model.options import Control
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._results.solution import DiffusionSolution
from tensorbell_hjb._schemes.given_policy.decisions import EFFORT, STOP, of_array, of_solution
from tensorbell_hjb._schemes.given_policy.interventions import (
    INTERVENTION,
    given_interventions,
    numbers_between_nodes,
    only,
)

_ROUNDING = 1e-12  # relative: an action this near to an open one counts as open


def restricted_model(
    model: BaseDiffusion, policy: object, assembly: Assembly, steps: int
) -> BaseDiffusion:
    """The model in which each control's range has shrunk to the action of `policy`.

    Arrays lie on the grid of `assembly`. Actions are checked there, at each of the time `steps`.
    """
    parsed = assembly.model
    for item in parsed.interventions:
        if item.dates is not None:
            raise tb.InputError(
                f"A given policy cannot say when to take {item.key}, which has dates. State your "
                "rule for it as one of model.events: `to` makes the move, and `value` adds the "
                "reward to U."
            )
    state = {*model.domain, *model.parameters, *(["t"] if model.horizon else [])}
    rules, gaps = _rules(policy, assembly, state)
    functions = {name: Function.of(rule, f"policy.{name}", state) for name, rule in rules.items()}
    moves = [rules[INTERVENTION]] if parsed.interventions else []
    halts = [*gaps, *moves, *([rules[STOP]] if STOP in rules else [])]
    idle = [Function.of(halt, "policy", state) for halt in halts]
    times = np.arange(steps) * model.horizon.length / steps if model.horizon else [0.0]
    for time in times:
        _require_open(model, functions, idle, assembly.sampler_at(time))

    known = {*state, *model.controls, *([parsed.value_name] if parsed.value_name else [])}
    changes: dict[str, Any] = {"controls": {name: only(rules[name]) for name in model.controls}}
    reward = model.reward
    if model.effort and EFFORT in rules:
        reward = Composed(_with_gain, [reward, model.effort.gain, rules[EFFORT]], known)
        parts = [model.discount_rate, model.effort.cost, rules[EFFORT]]
        changes |= {"discount_rate": Composed(_with_cost, parts, known), "effort": None}
    if halts:  # to forbid going on is to force a stop or an intervention
        reward = Forbidding(reward, halts, model.sense, known)
    if model.stopping is not None:
        goes_on = Composed(_negated, [rules[STOP]], state)
        changes["stopping"] = Forbidding(model.stopping, [goes_on, *moves], model.sense, state)
    changes |= given_interventions(model, rules, state)
    return evolve(model, reward=reward, **changes)


class _Given(NamedTuple):
    """A rule for each decision. Arrays have this `shape`, and lie on these `axes` and `times`."""

    rules: Mapping[Any, Any]
    axes: Mapping[str, tb.Vector]
    times: tb.Vector
    shape: tuple[int, ...]


def _by_name(policy: object, assembly: Assembly) -> _Given:
    """A policy in any of the forms that `tensorbell.evaluate` takes, as a rule by name."""
    model = assembly.model
    grid = assembly.grid
    names = _decision_names(model)
    shape = grid.shape if model.regimes else grid.shape[:-1]
    given = _Given({}, grid.axes, np.zeros(1), shape)
    if isinstance(policy, DiffusionSolution | tb.SavedSolution):
        rules, times = of_solution(policy, model)
        given = _Given(rules, policy.grid, times, (len(times), *policy.value.shape))
    elif isinstance(policy, Mapping):
        given = given._replace(rules=policy)
    elif isinstance(policy, np.ndarray) and policy.shape[:-1] == shape:
        return given._replace(rules=of_array(policy, assembly))  # which may lack the effort
    elif len(names) == 1:
        given = given._replace(rules={names[0]: policy})
    elif not names:
        raise tb.InputError("This diffusion has nothing to decide. Use `solve`.")
    _require_names(given.rules, names)
    return given


def _decision_names(model: ParsedModel) -> list[str]:
    names = list(model.controls)
    if model.effort:
        names.append(EFFORT)
    if model.stopping is not None:
        names.append(STOP)
    if model.interventions:
        names.append(INTERVENTION)
    return [*names, *_impulse_controls(model)]


def _impulse_controls(model: ParsedModel) -> list[str]:
    return list(dict.fromkeys(name for item in model.interventions for name in item.controls))


def _rules(
    policy: object, assembly: Assembly, state: set[str]
) -> tuple[dict[str, Coefficient], list[Table]]:
    """A coefficient for each decision, and tables that mark where an array has no action."""
    model = assembly.model
    given, axes, times, shape = _by_name(policy, assembly)
    sizes = _impulse_controls(model)
    continuous = {EFFORT, *model.ranges}.union(*(item.ranges for item in model.interventions))
    rules: dict[str, Coefficient] = {}
    gaps = []
    for name, rule in given.items():
        if isinstance(rule, str) or callable(rule):
            rules[name] = rule
        elif isinstance(rule, Real | np.bool_):
            rules[name] = float(rule)
        else:
            values = real_array(rule, f"policy.{name}")
            if values.shape != shape:
                raise tb.InputError(
                    f"policy.{name} has shape {values.shape}, and the grid {shape}. Give an "
                    "entry for each node, a formula, or the solution that the array is from."
                )
            values = values.reshape(len(times), *map(len, axes.values()), len(model.rates))
            is_gap = np.isnan(values)
            values = np.where(is_gap, 0.0, values)
            rules[name] = Table(values, axes, times, linear=name in continuous)
            if name == INTERVENTION and model.interventions:
                rules[name] = numbers_between_nodes(values, axes, times, state)
            if is_gap.any() and name not in sizes:  # an impulse has no size outside its region
                gaps.append(Table(is_gap.astype(np.float64), axes, times, linear=False))
    return rules, gaps


def _require_names(given: Mapping[Any, Any], names: list[str]) -> None:
    for name in given:
        if name not in names:
            raise tb.InputError(f"The model has no decision {name!r}. {suggest(str(name), names)}")
    missing = [name for name in names if name not in given]
    if missing:
        raise tb.InputError(
            f"The policy has no rule for {listing(missing)}. Give a mapping with a number, "
            f"formula, function or array under each of {listing(names)}."
        )


def _require_open(
    model: BaseDiffusion, functions: Mapping[str, Function], idle: list[Function], sample: Sampler
) -> None:
    """Refuse a decision that the model does not offer, at a node where it is taken."""
    parsed = parsed_model(model)
    is_idle: Mask = np.zeros((), np.bool_)
    for function in idle:
        is_idle = is_idle | (function(sample.scope) != 0)
    if STOP in functions:
        stops = sample(functions[STOP])
        is_open = (stops == 0) | (stops == 1)
        sample.require(stops, is_open, functions[STOP].key, "It must be true or false, 1 or 0.")
    if parsed.effort and EFFORT in functions:
        efforts = sample(functions[EFFORT])
        remedy = "That is not open. Give 0 or more."
        sample.require(efforts, (efforts >= 0) | is_idle, functions[EFFORT].key, remedy)
    for name, control in model.controls.items():
        offered = parsed.choices[name] if name in parsed.choices else parsed.ranges[name]
        _require_within(
            f"model.controls.{name}", control, offered, functions[name], is_idle, sample
        )
    if not parsed.interventions:
        return
    numbers = sample(functions[INTERVENTION])
    count = len(parsed.interventions)
    remedy = f"Give 0 for none, or a number up to {count}: first the impulses, then the pushes."
    sample.require(numbers, np.isin(numbers, range(count + 1)), "policy.intervention", remedy)
    for impulse, item in zip(model.impulses, parsed.interventions, strict=False):
        for name, control in impulse.controls.items():
            offered = item.listed[name] if name in item.listed else item.ranges[name]
            key = f"{item.key}.controls.{name}"
            _require_within(key, control, offered, functions[name], numbers != item.number, sample)


def _require_within(
    key: str,
    control: Control,
    offered: tb.Vector | Range,
    rule: Function,
    is_idle: Mask,
    sample: Sampler,
) -> None:
    """Hold a rule to a control's `values`, or else to its range."""
    actions = sample(rule)
    slack = _ROUNDING * np.abs(actions)
    if control.values is not None:
        is_open = np.any([abs(actions - value) <= slack for value in control.values], axis=0)
        remedy = f"Give one of {listing([f'{value:g}' for value in control.values])}."
    else:
        lower, upper = _ends(offered, sample)
        is_open = (actions + slack >= lower) & (actions - slack <= upper)
        remedy = f"Keep within {key}."
    sample.require(actions, is_open | is_idle, rule.key, f"That is not open. {remedy}")


def _ends(offered: tb.Vector | Range, sample: Sampler) -> list[tb.Vector | float]:
    if isinstance(offered, np.ndarray):
        return [offered.min(), offered.max()]
    ends = zip(offered, (-np.inf, np.inf), strict=True)
    return [default if end is None else sample(end) for end, default in ends]


def _with_gain(reward: tb.Vector, gain: tb.Vector, effort: tb.Vector) -> tb.Vector:
    return reward + gain * effort


def _with_cost(discount_rate: tb.Vector, cost: tb.Vector, effort: tb.Vector) -> tb.Vector:
    return discount_rate + cost * effort**2 / 2


def _negated(condition: tb.Vector) -> tb.Vector:
    return np.where(condition == 0, 1.0, 0.0)
