"""Infinite values on a grid. While it is solved they are 0, and a mask says where they lie."""

from __future__ import annotations

import math

import numpy as np
from attrs import evolve

import tensorbell as tb
from tensorbell.toolkit import Mask, largest
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct
from tensorbell_hjb._model.payoffs import InfiniteValueError, worst
from tensorbell_tensors import ControlProduct

_LEAST_LOSS = 1e-7  # of the largest reward: a loop whose mean loss is less may break even


def split(value: tb.Vector) -> tuple[tb.Vector, Mask | None]:
    """The value with 0 where it is infinite, and that region if there is one."""
    if math.isfinite(largest(value)):
        return value, None
    infinite = np.isinf(value)
    return np.where(infinite, 0.0, value), infinite


def joined(value: tb.Vector, infinite: Mask | None, sense: tb.Sense) -> tb.Vector:
    """The inverse of `split`."""
    if infinite is None:
        return value
    return np.where(infinite, worst(sense), value)


def infinite_region(product: GridProduct) -> Mask | None:
    """Where the value of a product's `finite_part` is infinite, if anywhere."""
    if product.settled is None or not product.settled.infinite.any():
        return None
    return product.settled.infinite


def with_forced_stops(product: GridProduct, policy: tb.Policy) -> tb.Policy:
    """`policy`, stopping at the nodes that are fixed because they cannot go on."""
    if product.settled is None or product.stopping is None:
        return policy
    policy = policy.copy("F")
    stops = product.settled.stops
    if isinstance(product, Intervening):
        stops = stops & ~product.intervenes(policy)
    policy[stops, -1] = 1
    return policy


def restored(solution: tb.Solution, infinite: Mask | None, sense: tb.Sense) -> tb.Solution:
    """The solution with its infinite values, which are exact."""
    if infinite is None:
        return solution
    bracket = solution.bracket
    if bracket is not None:
        below = np.where(infinite, 0.0, bracket.below)
        above = np.where(infinite, 0.0, bracket.above)
        bracket = evolve(bracket, below=below, above=above)
    return evolve(solution, value=joined(solution.value, infinite, sense), bracket=bracket)


def exclude_losing_loops(assembly: Assembly, engine: tb.Engine) -> None:
    """Make infinite the loops that have gains and no way out, once they are shown to lose.

    They lose under every policy if one who may stop at will cannot gain without limit there, even
    with a small bonus. Otherwise the engine raises `NoSolutionError`, and rightly.
    """
    product = assembly.policies()
    if product.settled is None or not product.settled.undecided.any():
        return
    loops = product.settled.undecided
    if not isinstance(product, ControlProduct):
        raise InfiniteValueError(
            f"There is no solution to be proved at {assembly.grid.describe(int(loops.argmax()))}: "
            "the process stays there for ever without a discount, and some continuous control "
            "gains. Raise model.discount_rate, give it a way out, or add a horizon."
        )
    reward = 0.0
    for terms in (product.common, *product.factors):
        source = np.where(loops, terms.get("rhs", 0.0), 0.0)
        reward += largest(source[np.isfinite(source)])
    bonus = math.copysign(_LEAST_LOSS * (reward or 1.0), -worst(product.sense))
    elsewhere = np.flatnonzero(~loops)
    trial = evolve(
        product.plus("rhs", bonus),
        stopping=np.zeros(product.size),
        fixed=elsewhere,
        fixed_values=np.zeros(len(elsewhere)),
    )
    stops_everywhere = trial.blank()
    stops_everywhere[:, -1] = 1
    engine.solve(trial, policy=trial.allowed(stops_everywhere), bound=False, inexact=False)
    assembly.exclude(loops)
