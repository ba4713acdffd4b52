"""From the solution on a coarser grid to a start on a finer one.

Without volatility, a flaw of a policy at one node spoils the value of every path through it. Policy
improvement then overreacts, and takes that back by one node in each iteration. So such a start is
mended before it is evaluated.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

import tensorbell as tb
from tensorbell_hjb._generator.assembly import Assembly
from tensorbell_hjb._generator.interventions.product import Intervening
from tensorbell_hjb._generator.products import GridProduct, with_fields
from tensorbell_hjb._grid.grid import Grid
from tensorbell_hjb._grid.targets import corrected_stops
from tensorbell_hjb._model.payoffs import worst
from tensorbell_hjb._schemes.stationary.infinite import infinite_region
from tensorbell_hjb._schemes.stationary.time_derivative import TimeDerivative

_SWEEPS = 12  # of value iteration, which carry values across a few coarse cells


def derivative_on(
    coarse_grid: Grid, grid: Grid, derivative: TimeDerivative | None
) -> TimeDerivative | None:
    """The time derivative on a `grid`, if there is one, restricted to a coarser grid."""
    if derivative is None:
        return None
    history = coarse_grid.values_from(grid, derivative.history)
    infinite = derivative.infinite
    if infinite is not None:
        infinite = coarse_grid.values_from(grid, infinite.astype(np.float64)) > 0
    return TimeDerivative(derivative.rate, history, infinite=infinite)


def value_from(grid: Grid, coarse_grid: Grid, coarse: GridProduct, value: tb.Vector) -> tb.Vector:
    """The `value` of the `coarse` equation on a finer grid, from its finite nodes alone."""
    interpolated = grid.values_from(coarse_grid, value)
    infinite = infinite_region(coarse)
    if infinite is None:
        return interpolated
    weight = grid.values_from(coarse_grid, (~infinite).astype(np.float64))
    poorest = value.min() if coarse.sense == "max" else value.max()
    result: tb.Vector = np.full(grid.size, poorest)
    np.divide(interpolated, weight, out=result, where=weight > 0)
    return result


def nearest_policy(
    grid: Grid, policies: GridProduct, coarse_grid: Grid, coarse: tb.Policy, guess: tb.Vector
) -> tb.Policy | None:
    """The choices of the nearest `coarse` nodes, as far as allowed; None if they do not fit."""
    if not _has_same_columns(coarse, policies):
        return None
    policy = policies.allowed(grid.policy_from(coarse_grid, coarse))
    if isinstance(policies, Intervening):
        with suppress(tb.InputError, tb.SolveError):  # a guess may have no best impulse
            policy = policies.aimed_at(guess, policy)
    return policy


def stationary_policy(
    engine: tb.Engine, fine: Assembly, coarse: Assembly, solution: tb.Solution, guess: tb.Vector
) -> tb.Policy | None:
    """A proper policy for the `fine` equation, if the `solution` of the `coarse` one fits it."""
    policies = fine.policies()
    if not _has_same_columns(solution.policy, policies):
        return None
    policy = policies.allowed(fine.grid.policy_from(coarse.grid, solution.policy))
    coarse_obstacle = coarse.policies().stopping
    if _is_transport(fine):
        policy = _swept(engine.prepare(policies), policies, policy, guess)
        policy = _with_no_other_stops(engine, policies, policy)
    elif policies.stopping is not None and coarse_obstacle is not None:
        value = np.where(solution.policy[:, -1] != 0, coarse_obstacle, solution.value)
        policy[:, -1] = corrected_stops(
            policy[:, -1] != 0, fine.grid, policies.stopping, coarse.grid, value, policies.sense
        )
        policy[policies.fixed, -1] = 0
    return policies.ending(policy)


def _has_same_columns(policy: tb.Policy, policies: GridProduct) -> bool:
    """One grid may have a column for going on for ever, which the other lacks."""
    return bool(policy.shape[1] == policies.blank().shape[1])


def _is_transport(assembly: Assembly) -> bool:
    """Whether controls steer several variables, with no volatility and no power."""
    model = assembly.model
    if len(model.domain) == 1 or not model.controls or model.exponent is not None:
        return False
    return all(model.functions[f"volatility.{name}"].number == 0 for name in model.domain)


def _swept(
    prepared: tb.PolicySet, policies: GridProduct, policy: tb.Policy, value: tb.Vector
) -> tb.Policy:
    """The greedy policy after some Jacobi sweeps, in which values travel by one node each."""
    value = value.copy()
    value[policies.fixed] = policies.fixed_values
    for _ in range(_SWEEPS):
        best = prepared.best(value, policy)
        policy = best.policy
        _, jacobian = prepared.equation(policy).linearize(value)
        diagonal = jacobian.diagonal()
        value = value - best.residual / np.where(diagonal > 0, diagonal, policies.extent.diagonal)
    return prepared.best(value, policy).policy


def _with_no_other_stops(engine: tb.Engine, policies: GridProduct, policy: tb.Policy) -> tb.Policy:
    """The optimal policy among those that stop only where `policy` does.

    If `policy` misses a small target, all nodes would otherwise stop at the penalty round it.
    """
    if policies.stopping is None:
        return policy
    is_barred = (policy[:, -1] == 0) & np.isfinite(policies.stopping)
    is_barred[policies.fixed] = False
    if not is_barred.any():
        return policy
    obstacle = np.where(is_barred, worst(policies.sense), policies.stopping)
    restricted = with_fields(policies, stopping=obstacle)
    with suppress(tb.SolveError):
        start = restricted.ending(policy)
        return engine.solve(restricted, policy=start, bound=False, inexact=False).policy
    return policy
