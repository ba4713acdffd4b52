"""The terms of a diffusion's equation, in groups by the controls that they read."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import least, require_memory
from tensorbell_hjb._model import MAX_CHOICES
from tensorbell_hjb._motion import motion
from tensorbell_hjb._parsed import Parsed
from tensorbell_hjb._sampler import Sampler
from tensorbell_tensors import Terms

Controls: TypeAlias = Mapping[str, tb.Vector]

_TWO_SOLUTIONS = "With effort or a power it must be nonnegative, or there may be two solutions."


@frozen(eq=False)
class Term:
    """The names that a term reads, and how to sample it."""

    names: frozenset[str]
    sample: Callable[[Parsed, Sampler], Terms]


@frozen(eq=False)
class Group:
    """Every combination of some controls, and the terms that read them."""

    controls: Controls
    terms: list[Term]


def grouped_terms(model: Parsed, choices: Controls, *, central: bool) -> list[Group]:
    """First the terms that read no control; then groups of controls that share no term."""
    common: list[Term] = []
    groups: list[tuple[frozenset[str], list[Term]]] = []
    for term in _terms(model, central, "effort" in choices):
        if not (names := term.names.intersection(choices)):
            common.append(term)
            continue
        terms = [term]
        for linked in [group for group in groups if group[0] & names]:
            groups.remove(linked)
            names, terms = names | linked[0], linked[1] + terms
        groups.append((names, terms))
    controlled = [Group(_combinations(sorted(names), choices), terms) for names, terms in groups]
    return [Group({}, common), *controlled]


def _combinations(names: list[str], choices: Controls) -> Controls:
    if len(names) == 1:
        return {names[0]: choices[names[0]]}
    if (count := math.prod(len(choices[name]) for name in names)) > MAX_CHOICES:
        raise tb.InputError(
            f"The controls {', '.join(names)} share a coefficient, so they make {count:,} "
            f"combinations; the limit is {MAX_CHOICES:,}. Use fewer points."
        )
    mesh = np.meshgrid(*(choices[name] for name in names), indexing="ij")
    return {name: values.ravel() for name, values in zip(names, mesh, strict=True)}


def _terms(model: Parsed, central: bool, is_effort_gridded: bool) -> list[Term]:
    functions, moving = model.functions, frozenset[str]()
    for key, function in functions.items():
        if key.startswith(("volatility", "drift", "correlation")):
            moving |= function.names
    for side in model.sides:
        if side.kind == "slope":
            moving |= side.function.names
    terms = [
        Term(moving, partial(motion, central=central)),
        Term(functions["discount_rate"].names, _discount),
    ]
    if functions["reward"].number != 0:
        terms.append(Term(functions["reward"].names, _reward))
    if model.power:
        terms.append(Term(functions["power.coefficient"].names, _power))
    if model.effort:
        names = functions["effort.gain"].names | functions["effort.cost"].names
        gridded = Term(names | {"effort"}, _gridded_effort)
        terms.append(gridded if is_effort_gridded else Term(names, _best_effort))
    if model.regimes:
        terms.append(Term(frozenset(), _switching))
    return terms


def _discount(model: Parsed, sample: Sampler) -> Terms:
    return {"slack": sample(model.functions["discount_rate"])}


def _reward(model: Parsed, sample: Sampler) -> Terms:
    reward = sample(model.functions["reward"])
    if model.exponent is not None:
        reward = sample.require(reward, reward >= 0, "model.reward", _TWO_SOLUTIONS)
    return {"rhs": reward}


def _power(model: Parsed, sample: Sampler) -> Terms:
    values = sample(function := model.functions["power.coefficient"])
    values = sample.require(values, values >= 0, function.key, "It must be nonnegative.")
    return {"coefficient": values}


def _best_effort(model: Parsed, sample: Sampler) -> Terms:
    """At its best, `γ = gain / (cost U)`, effort adds `gain² / (2 cost U)`."""
    gain, cost = _gain_and_cost(model, sample)
    gain = gain if least(gain) >= 0 else np.maximum(gain, 0.0)
    return {"coefficient": gain * gain / cost * 0.5}


def _gridded_effort(model: Parsed, sample: Sampler) -> Terms:
    gain, cost = _gain_and_cost(model, sample)
    effort = np.asarray(sample.scope["effort"])
    need = 32.0 * math.prod(np.broadcast_shapes(effort.shape, gain.shape, cost.shape))
    require_memory(need, "The table of efforts", "Use fewer effort_intervals, or the od scheme.")
    return {"rhs": gain * effort, "slack": cost * effort**2 / 2}


def _gain_and_cost(model: Parsed, sample: Sampler) -> tuple[tb.Vector, tb.Vector]:
    gain, cost = sample(model.functions["effort.gain"]), sample(model.functions["effort.cost"])
    return gain, sample.require(cost, cost > 0, "model.effort.cost", "It must be positive.", fill=1)


def _switching(model: Parsed, sample: Sampler) -> Terms:
    rates, grid = model.rates, sample.grid
    return {
        offset: grid.along(len(grid.axes), np.pad(line, (max(-offset, 0), max(offset, 0))))
        for offset in range(1 - len(rates), len(rates))
        if (line := rates.diagonal(offset)).any()
    }
