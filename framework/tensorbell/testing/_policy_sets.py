"""The laws of `PolicySet`, and of the `Kernels` that replace one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import tensorbell as tb
from tensorbell._algebra.matrix import multiply
from tensorbell._base.arrays import Mask, largest
from tensorbell.testing._assertions import Law, require, require_close, unchanged
from tensorbell.testing._samples import Posed, positive, sign_of, signed

_SCALES = (0.1, 0.5, 1, 2, 10, 100)
_WIDE_SCALES = (1e-6, 1e-3, *_SCALES, *_SCALES, 1e4, 1e8)
_RANDOM_POLICIES = 12
_ROUNDING = 1e-9  # of a residual, relative to the size of its terms


class Trial(NamedTuple):
    """A policy's residual at a value. `scale` is the size of the terms that it adds up."""

    value: tb.Vector
    policy: tb.Policy
    residual: tb.Vector
    scale: float


def rows_are_decoupled(policies: tb.PolicySet) -> None:
    """A state's choice decides its own row, and no other."""
    first = policies.first()
    is_even = np.arange(len(first)) % 2 == 0
    for value, policy, residual, scale in _trials(policies):
        mixed = np.copy(first)
        mixed[is_even] = policy[is_even]
        expected = np.where(is_even, residual, policies.equation(first).residual(value))
        found = policies.equation(mixed).residual(value)
        require_close(found, expected, "A mixed policy's residual", scale=scale)


def best_is_best(policies: tb.PolicySet) -> None:
    """No policy has a better residual, in any row, than `best` reports."""
    first = policies.first()
    for value, _, residual, scale in [*_trials(policies), *_close_trials(policies)]:
        lead = sign_of(policies.sense) * (policies.best(value, first).residual - residual)
        row = lead.argmax()
        require(
            lead[row] <= _ROUNDING * scale, f"In row {row} another is better by {lead[row]:.3g}."
        )


def continuous_choices_respond(policies: tb.PolicySet) -> None:
    """If its choices are real numbers, `best` does not ignore the value."""
    first = policies.first()
    if first.dtype.kind != "f" or hasattr(policies, "counts"):
        return
    values = _values(policies, _WIDE_SCALES)
    policy, *others = [policies.best(value, first).policy for value in values]
    if not all(np.array_equal(other, policy) for other in others):
        return
    # The kit does not know the constraints, so a better choice nearby proves nothing: it may be
    # infeasible. But an interval extends to at least one side of each of its points.
    for column in range(policy[0].size):
        gains_below, ends_below = _explore(policies, policy, column, -1, values)
        gains_above, ends_above = _explore(policies, policy, column, +1, values)
        is_stuck = (gains_below & (gains_above | ends_above)) | (gains_above & ends_below)
        state = is_stuck.argmax()
        require(
            not is_stuck.any(),
            f"It gave one policy at {len(values)} values, although at some of them state {state} "
            f"gains by leaving {policy[state]}, whichever side of that is feasible.",
        )


def best_is_attained(policies: tb.PolicySet) -> None:
    """The residual that `best` reports is that of the policy that it reports."""
    for value, policy, _, scale in _trials(policies):
        best = policies.best(value, policy)
        require(best.policy.shape == policy.shape, "The best policy has another shape.")
        attained = policies.equation(best.policy).residual(value)
        require_close(best.residual, attained, "The residual", scale=scale)


def ties_keep_the_choice(policies: tb.PolicySet) -> None:
    """A state switches only if its residual improves; else ties could cycle."""
    for value, policy, residual, _ in _trials(policies):
        best = policies.best(value, policy).policy
        again = policies.best(value, best).policy
        require(np.array_equal(again, best), "It switched away from its own best policy.")
        if best.size == len(best):  # with several columns, a switch can gain less than a row shows
            is_tied = policies.equation(best).residual(value) == residual
            is_idle = (best != policy).ravel() & is_tied
            require(not is_idle.any(), f"State {is_idle.argmax()} switched for no gain.")


def inputs_unchanged(policies: tb.PolicySet) -> None:
    """`best` and `equation` leave their arguments alone."""
    for value in _values(policies):
        policy = np.copy(policies.first())
        with unchanged(value, policy):
            policies.equation(policy)
            policies.best(value, policy)


def bracket_holds(policies: tb.PolicySet) -> None:
    """The engine can solve it, and its own `bracket`, if it has one, contains that solution."""
    exact = solve_as_posed(policies)
    if not hasattr(policies, "bracket"):
        return
    for factor in (0.99, 1.01, 1 + 1e-4 * signed(len(exact.value))):
        value = exact.value * factor
        bracket = policies.bracket(value, policies.best(value, exact.policy))
        near = tb.Solution(value, exact.policy, bracket)
        margin = 1e-11 * largest(value)
        is_inside = (near.lower - margin <= exact.value) & (exact.value <= near.upper + margin)
        require(is_inside.all(), f"The solution lies outside it in row {is_inside.argmin()}.")


def changes_nothing(kernels: tb.Kernels, policies: tb.PolicySet) -> None:
    """The faster policy set has the same equations and the same best residuals."""
    fast = kernels.accelerate(policies)
    for value, policy, residual, scale in _trials(policies):
        require_close(fast.equation(policy).residual(value), residual, "A residual", scale=scale)
        found = fast.best(value, policy).residual
        expected = policies.best(value, policy).residual
        require_close(found, expected, "The best residual", scale=scale)


def stays_lawful(kernels: tb.Kernels, policies: tb.PolicySet) -> None:
    """The faster policy set keeps the laws of a PolicySet."""
    for law in LAWS:
        law(kernels.accelerate(policies))


def solve_as_posed(policies: tb.PolicySet) -> tb.Solution:
    """Solve to rounding, with the policy set's own methods and no kernels in their place."""
    model: Any = Posed(policies)
    solution: tb.Solution = tb.solve(model, rtol=0, kernels=_NoKernels())
    return solution


class _NoKernels:
    def accelerate(self, policies: tb.PolicySet) -> tb.PolicySet:
        return policies


def _values(policies: tb.PolicySet, scales: tuple[float, ...] = _SCALES) -> list[tb.Vector]:
    size = len(policies.first())
    return [scale * positive(size, seed) for seed, scale in enumerate(scales)]


def _trials(policies: tb.PolicySet) -> Iterator[Trial]:
    """The first policy, the best ones and some at random, each at several values."""
    first = policies.first()
    values = _values(policies)
    candidates = [first] + [policies.best(value, first).policy for value in values]
    if isinstance(policies, tb.Finite):
        random = np.random.default_rng(0)
        for _ in range(_RANDOM_POLICIES):
            candidates.append(random.integers(policies.counts()).astype(first.dtype))
    for policy in candidates:
        yield from _trials_of(policies, policy, values)


def _close_trials(policies: tb.PolicySet) -> Iterator[Trial]:
    """What is best at a nearby value: a rival that is close to the optimum, and surely feasible."""
    first = policies.first()
    for value in _values(policies):
        for factor in (0.9, 0.99, 1.01, 1.1):
            yield from _trials_of(policies, policies.best(factor * value, first).policy, [value])


def _trials_of(
    policies: tb.PolicySet, policy: tb.Policy, values: list[tb.Vector]
) -> Iterator[Trial]:
    equation = policies.equation(policy)
    is_forbidden = not np.isfinite(equation.rhs).all()
    if is_forbidden:
        return
    for value in values:
        residual, jacobian = equation.linearize(value)
        if hasattr(jacobian, "diagonal"):
            terms = jacobian.diagonal() * value
        else:  # with random signs, the terms of a product do not cancel
            terms = multiply(jacobian, value * np.sign(signed(len(value), 99)))
        yield Trial(value, policy, residual, largest(equation.rhs) + largest(terms))


def _explore(
    policies: tb.PolicySet,
    policy: tb.Policy,
    column: int,
    direction: int,
    values: list[tb.Vector],
) -> tuple[Mask, Mask]:
    """Move one column of a policy: which states gain at some value, and which become undefined."""
    gains = np.zeros(len(policy), np.bool_)
    is_undefined = np.ones(len(policy), np.bool_)
    trials = list(_trials_of(policies, policy, values))
    for step in (1e-2, 1e-5):
        moved = policy.astype(np.float64, order="C")
        choices = moved.reshape(len(policy), -1)[:, column]  # a view
        choices += direction * step * np.maximum(np.abs(choices), 1)
        for value, _, residual, scale in trials:
            try:
                with np.errstate(all="ignore"):
                    moved_residual = policies.equation(moved).residual(value)
            except Exception:  # a model may refuse an infeasible policy in any way
                break
            is_finite = np.isfinite(moved_residual)
            gain = sign_of(policies.sense) * (residual - moved_residual)
            gains |= is_finite & (gain > _ROUNDING * scale)
            is_undefined &= ~is_finite
    return gains, is_undefined


LAWS: list[Law] = [
    rows_are_decoupled,
    best_is_best,
    continuous_choices_respond,
    best_is_attained,
    ties_keep_the_choice,
    inputs_unchanged,
    bracket_holds,
]
KERNELS_LAWS: list[Law] = [changes_nothing, stays_lawful]
