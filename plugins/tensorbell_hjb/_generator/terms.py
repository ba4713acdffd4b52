"""The terms of a diffusion's equation, each as its share of the rows.

A row is `killing rate u_i + Σ weight (u_i - u_j) - source - coefficient u_i^exponent`. In `Terms`
the killing rate stands under "slack", the source under "rhs", and a weight under j - i.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from attrs import frozen

import tensorbell as tb
from tensorbell.toolkit import least, require_memory
from tensorbell_hjb._generator.generator import Generator
from tensorbell_hjb._generator.jumps import JumpTerm
from tensorbell_hjb._generator.weights import SpatialDiscretization
from tensorbell_hjb._grid.sampler import Sampler
from tensorbell_hjb._model.parsing import ParsedModel
from tensorbell_tensors import Terms

GRIDDED_EFFORT = "effort γ"
"""Effort among the choices. No formula can read this name, so a parameter may be called effort."""

_TWO_SOLUTIONS = "With effort or a power it must be nonnegative, or there may be two solutions."
_BYTES_PER_EFFORT = 32.0  # the source, the killing rate, and a temporary array for each


@frozen(eq=False)
class Term:
    """One summand of the equation: the names that it reads, and how to evaluate it on a grid.

    Any but that of the `generator` works entry by entry, so it serves continuous controls as it is.
    """

    names: frozenset[str]
    evaluate: Callable[[Sampler], Terms]
    generator: Generator | None = None


def equation_terms(
    model: ParsedModel, scheme: SpatialDiscretization, *, is_effort_gridded: bool
) -> list[Term]:
    """Every term but the time derivative. The obstacle and Dirichlet values replace whole rows."""
    functions = model.functions
    generator = Generator(model, scheme)
    terms = [
        Term(generator.names(), generator.evaluate, generator),
        Term(functions["discount_rate"].names, partial(_discount, model)),
    ]
    if functions["reward"].number != 0:
        terms.append(Term(functions["reward"].names, partial(_reward, model)))
    if model.power:
        terms.append(Term(functions["power.coefficient"].names, partial(_power, model)))
    if model.effort:
        names = functions["effort.gain"].names | functions["effort.cost"].names
        if is_effort_gridded:
            terms.append(Term(names | {GRIDDED_EFFORT}, partial(_gridded_effort, model)))
        else:
            terms.append(Term(names, partial(_optimal_effort, model)))
    if model.regimes:
        terms.append(Term(frozenset(), partial(_regime_switching, model)))
    return terms + _jumps(model, generator)


def _jumps(model: ParsedModel, generator: Generator) -> list[Term]:
    """A term for each jump.

    Where a policy may never end, all the controls that move the state must be chosen together to
    find one that does. So then a controlled jump counts as reading them all.
    """
    if not model.jumps:
        return []
    jumps = [JumpTerm(model, jump) for jump in model.jumps]
    steering = frozenset[str]()
    if not _always_ends(model):
        read = generator.names().union(*[jump.names() for jump in jumps])
        steering = read.intersection(model.controls)
    return [
        Term(jump.names() | steering if jump.names() & steering else jump.names(), jump)
        for jump in jumps
    ]


def _always_ends(model: ParsedModel) -> bool:
    """Whether a horizon, or a discount that reads only parameters, ends every policy."""
    discount = model.functions["discount_rate"]
    if model.horizon:
        return True
    if not discount.names <= model.parameters.keys():
        return False
    parameters = {name: np.asarray(model.parameters[name]) for name in discount.names}
    return bool((discount(parameters) > 0).all())


def _discount(model: ParsedModel, sample: Sampler) -> Terms:
    return {"slack": sample(model.functions["discount_rate"])}


def _reward(model: ParsedModel, sample: Sampler) -> Terms:
    if model.has_reaction and model.value_name not in sample.scope:
        return {"rhs": np.zeros(())}  # it is left out until `Assembly.held_at` gives it a value
    reward = sample.payoff(model.functions["reward"], model.sense)
    if model.exponent is not None:
        reward = sample.require_nonnegative(reward, "model.reward", _TWO_SOLUTIONS)
    return {"rhs": reward}


def _power(model: ParsedModel, sample: Sampler) -> Terms:
    function = model.functions["power.coefficient"]
    values = sample(function)
    values = sample.require(values, values >= 0, function.key, "It must be nonnegative.")
    return {"coefficient": values}


def _optimal_effort(model: ParsedModel, sample: Sampler) -> Terms:
    """At its best, `γ = gain / (cost U)`, effort adds `gain² / (2 cost U)`."""
    gain, cost = _gain_and_cost(model, sample)
    if least(gain) < 0:  # there the best effort is 0
        gain = np.maximum(gain, 0.0)
    return {"coefficient": gain * gain / cost * 0.5}


def _gridded_effort(model: ParsedModel, sample: Sampler) -> Terms:
    """As one more control, effort adds to the source and to the killing rate."""
    gain, cost = _gain_and_cost(model, sample)
    effort = np.asarray(sample.scope[GRIDDED_EFFORT])
    entries = math.prod(np.broadcast_shapes(effort.shape, gain.shape, cost.shape))
    remedy = "Use fewer effort_intervals, or the od scheme."
    require_memory(_BYTES_PER_EFFORT * entries, "The table of efforts", remedy)
    return {"rhs": gain * effort, "slack": cost * effort**2 / 2}


def _gain_and_cost(model: ParsedModel, sample: Sampler) -> tuple[tb.Vector, tb.Vector]:
    gain = sample(model.functions["effort.gain"])
    cost = sample(model.functions["effort.cost"])
    cost = sample.require(cost, cost > 0, "model.effort.cost", "It must be positive.", fill=1)
    return gain, cost


def _regime_switching(model: ParsedModel, sample: Sampler) -> Terms:
    """The regime runs fastest in a flat array, so each diagonal of the rates is one offset."""
    count = len(model.rates)
    regime_axis = len(sample.grid.axes)
    terms: Terms = {}
    for offset in range(1 - count, count):
        diagonal = model.rates.diagonal(offset)
        if diagonal.any():
            by_regime = np.pad(diagonal, (max(-offset, 0), max(offset, 0)))
            terms[offset] = sample.grid.along(regime_axis, by_regime)
    return terms
