"""A policy that the user gives, and the diffusion in which nothing else may be done."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Mask, listing, real_array, suggest
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.base import BaseDiffusion
from tensorbell_hjb._model.composed import Composed, Table
from tensorbell_hjb._model.function import Coefficient, Function
from tensorbell_hjb._model.options import Control
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_hjb._model.payoffs import worst
from tensorbell_hjb._results.solution import DiffusionSolution

_STOP = "stop"
_EFFORT = "effort"
_ROUNDING = 1e-12  # relative: an action this near to an open one counts as open


def restricted_model(
    model: BaseDiffusion, policy: object, assembly: Assembly, steps: int
) -> BaseDiffusion:
    """The model in which each control's range has shrunk to the action of `policy`.

    Arrays lie on the grid of `assembly`. Actions are checked there, at each of the time `steps`.
    """
    parsed = assembly.model
    if parsed.interventions:
        raise tb.InputError(
            "A given policy cannot say when to make impulses or pushes. Take model.impulses and "
            "model.singular out, and state the rule by events, jumps or the boundary."
        )
    rules, gaps = _rules(policy, assembly)
    state = {*model.domain, *model.parameters, *(["t"] if model.horizon else [])}
    functions = {name: Function.of(rule, f"policy.{name}", state) for name, rule in rules.items()}
    halts = [*gaps, rules[_STOP]] if _STOP in rules else gaps
    idle = [Function.of(halt, "policy", state) for halt in halts]
    times = np.arange(steps) * model.horizon.length / steps if model.horizon else [None]
    for time in times:
        sample = assembly.sampler if time is None else assembly.sampler.given({"t": time})
        _require_open(parsed, functions, idle, sample)

    known = {*state, *model.controls, *([parsed.value_name] if parsed.value_name else [])}
    changes: dict[str, Any] = {"controls": {name: _only(rules[name]) for name in model.controls}}
    reward = model.reward
    if model.effort and _EFFORT in rules:
        reward = Composed(_with_gain, [reward, model.effort.gain, rules[_EFFORT]], known)
        parts = [model.discount_rate, model.effort.cost, rules[_EFFORT]]
        changes |= {"discount_rate": Composed(_with_cost, parts, known), "effort": None}
    forbidden = worst(model.sense)
    if halts:  # to forbid going on is to force a stop
        reward = Composed(partial(_unless_any, forbidden), [reward, *halts], known)
    if model.stopping is not None:
        parts = [model.stopping, rules[_STOP]]
        changes["stopping"] = Composed(partial(_only_if, forbidden), parts, state)
    return evolve(model, reward=reward, **changes)


def _rules(policy: object, assembly: Assembly) -> tuple[dict[str, Coefficient], list[Table]]:
    """A coefficient for each decision, and tables that mark where an array has no action."""
    model = assembly.model
    grid = assembly.grid
    shape = grid.shape if model.regimes else grid.shape[:-1]
    names = [*model.controls]
    names += [_EFFORT] if model.effort else []
    names += [_STOP] if model.stopping is not None else []
    axes: Mapping[str, tb.Vector] = grid.axes
    times = np.zeros(1)
    given: Mapping[Any, Any]
    if isinstance(policy, DiffusionSolution):
        given, times = _of_solution(policy, model)
        axes = policy.grid
        shape = (len(times), *policy.value.shape)
    elif isinstance(policy, Mapping):
        given = policy
    elif isinstance(policy, np.ndarray) and policy.shape[:-1] == shape:
        given = _decoded(policy, assembly)
        names = list(given)
    elif len(names) == 1:
        given = {names[0]: policy}
    elif names:
        given = {}
    else:
        raise tb.InputError("This diffusion has nothing to decide. Use `solve`.")
    _require_names(given, names)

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
            values = values.reshape(len(times), *map(len, axes.values()), grid.regimes)
            is_gap = np.isnan(values)
            is_linear = name == _EFFORT or name in model.ranges
            rules[name] = Table(np.where(is_gap, 0.0, values), axes, times, linear=is_linear)
            if is_gap.any():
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


def _of_solution(
    solution: DiffusionSolution, model: ParsedModel
) -> tuple[dict[str, tb.Vector], tb.Vector]:
    """Its decisions, with time as their first axis, and those times."""
    regimes = solution.value.shape[-1] if solution.model.regimes else 1
    if list(solution.grid) != list(model.domain) or regimes != len(model.rates):
        raise tb.InputError("The solution has other variables or regimes than this model.")
    steps: tuple[DiffusionSolution, ...] = (solution,)
    if model.horizon and solution.model.horizon:
        if not solution.steps:
            raise tb.InputError(
                "The solution holds only its decisions at t = 0. Solve with keep_steps = true, or "
                "give its `controls` to use those at all times."
            )
        # At the horizon it has the choice between stopping and the terminal value.
        everywhere = np.ones_like(solution.stopped)
        last = evolve(solution.steps[-1], time=solution.model.horizon.length, stopped=everywhere)
        steps = (*solution.steps, last)
    given = {name: np.array([step.controls[name] for step in steps]) for name in solution.controls}
    if model.stopping is not None:
        given[_STOP] = np.array([step.stopped for step in steps], np.float64)
    return given, np.array([0.0, *(step.time for step in steps[1:])])


def _decoded(policy: tb.Policy, assembly: Assembly) -> dict[str, tb.Vector]:
    """The decisions in what `solution.policy` holds. Effort in closed form is not among them."""
    size = assembly.grid.size
    flat = policy.reshape(size, -1)
    terms = assembly.terms
    groups = [*terms.controlled, *([terms.continuous] if terms.continuous else [])]
    counts = [max(map(len, group.controls.values()), default=1) for group in groups]
    choices = flat[:, : len(counts)].astype(np.float64)
    fits = flat.shape == assembly.policies().first().shape
    if not (fits and ((choices >= 0) & (choices < counts) & (choices % 1 == 0)).all()):
        raise tb.InputError(
            "The array is not the `policy` of a solution of this model on this grid. Give a "
            "mapping with a rule for each control."
        )
    given = assembly.controls(flat, np.ones(size), 0.0)
    if _EFFORT not in terms.choices:
        given.pop(_EFFORT, None)
    if assembly.model.stopping is not None:
        given[_STOP] = assembly.stopped(flat).astype(np.float64)
    return {name: values.reshape(policy.shape[:-1]) for name, values in given.items()}


def _require_open(
    model: ParsedModel, functions: Mapping[str, Function], idle: list[Function], sample: Sampler
) -> None:
    """Refuse an action that the model does not offer, at a node where the process goes on."""
    is_idle: Mask = np.zeros((), np.bool_)
    for function in idle:
        is_idle = is_idle | (function(sample.scope) != 0)
    for name, function in functions.items():
        actions = sample(function)
        slack = _ROUNDING * np.abs(actions)
        control = model.controls.get(name)
        if name == _STOP:
            is_open = (actions == 0) | (actions == 1)
            sample.require(actions, is_open, function.key, "It must be true or false, 1 or 0.")
            continue
        if control is not None and control.values is not None:
            is_open = np.any([abs(actions - value) <= slack for value in control.values], axis=0)
            remedy = f"Give one of {listing([f'{value:g}' for value in control.values])}."
        else:
            lower, upper = _ends(model, name, sample)
            is_open = (actions + slack >= lower) & (actions - slack <= upper)
            remedy = f"Keep within model.controls.{name}." if control else "Give 0 or more."
        sample.require(actions, is_open | is_idle, function.key, f"That is not open. {remedy}")


def _ends(model: ParsedModel, name: str, sample: Sampler) -> list[tb.Vector | float]:
    if name == _EFFORT:
        return [0.0, np.inf]
    if name in model.choices:
        return [model.choices[name].min(), model.choices[name].max()]
    ends = zip(model.ranges[name], (-np.inf, np.inf), strict=True)
    return [default if end is None else sample(end) for end, default in ends]


def _only(rule: Coefficient) -> Control:
    return Control(values=[rule]) if isinstance(rule, float) else Control(from_=rule, to=rule)


def _with_gain(reward: tb.Vector, gain: tb.Vector, effort: tb.Vector) -> tb.Vector:
    return reward + gain * effort


def _with_cost(discount_rate: tb.Vector, cost: tb.Vector, effort: tb.Vector) -> tb.Vector:
    return discount_rate + cost * effort**2 / 2


def _unless_any(otherwise: float, values: tb.Vector, *conditions: tb.Vector) -> tb.Vector:
    return np.where(sum(conditions) != 0, otherwise, values)


def _only_if(otherwise: float, values: tb.Vector, condition: tb.Vector) -> tb.Vector:
    return np.where(condition != 0, values, otherwise)
