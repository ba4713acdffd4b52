"""The laws of `PolicySet`, and of what makes or replaces one: `Discretization` and `Kernels`."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tensorbell._base.arrays import Policy, Vector, largest
from tensorbell._protocols import Discretization, Finite, Kernels, PolicySet, Refinable
from tensorbell._protocols.solution import Solution
from tensorbell._run.solve import solve
from tensorbell.testing._samples import Posed, positive, require, require_close, unchanged


def _values(policies: PolicySet) -> list[Vector]:
    size = len(policies.first())
    return [scale * positive(size, seed) for seed, scale in enumerate((0.1, 0.5, 1, 2, 10, 100))]


def _policies(policies: PolicySet) -> list[Policy]:
    """The first, some that are best somewhere and, if they can be drawn, some at random."""
    first = policies.first()
    found = [first] + [policies.best(value, first).policy for value in _values(policies)]
    if isinstance(policies, Finite):
        random = np.random.default_rng(0)
        found += [random.integers(policies.counts()).astype(first.dtype) for _ in range(12)]
    return found


def _trials(policies: PolicySet) -> Iterator[tuple[Vector, Policy, Vector, float]]:
    """A value, a policy with no forbidden choice, its residual, and the size of its terms."""
    for policy in _policies(policies):
        equation = policies.equation(policy)
        if np.isfinite(equation.rhs).all():
            for value in _values(policies):
                residual, jacobian = equation.linearize(value)
                scale = largest(equation.rhs) + largest(np.abs(jacobian.diagonal()) * value)
                yield value, policy, residual, scale


def rows_are_decoupled(policies: PolicySet) -> None:
    """A state's choice decides its own row, and no other."""
    first = policies.first()
    for value, policy, residual, scale in _trials(policies):
        mixed, theirs = np.copy(first), np.arange(len(first)) % 2 == 0
        mixed[theirs] = policy[theirs]
        wanted = np.where(theirs, residual, policies.equation(first).residual(value))
        found = policies.equation(mixed).residual(value)
        require_close(found, wanted, "A mixed policy's residual", scale=scale)


def best_is_best(policies: PolicySet) -> None:
    """No policy has a better residual, in any row, than `best` reports."""
    sign, first = 1 if policies.sense == "max" else -1, policies.first()
    for value, _, residual, scale in _trials(policies):
        lead = sign * (policies.best(value, first).residual - residual)
        row = lead.argmax()
        require(lead[row] <= 1e-9 * scale, f"In row {row} another is better by {lead[row]:.3g}.")


def best_is_attained(policies: PolicySet) -> None:
    """The residual that `best` reports is that of the policy that it reports."""
    for value, policy, _, scale in _trials(policies):
        best = policies.best(value, policy)
        require(best.policy.shape == policy.shape, "The best policy has another shape.")
        attained = policies.equation(best.policy).residual(value)
        require_close(best.residual, attained, "The residual", scale=scale)


def ties_keep_the_choice(policies: PolicySet) -> None:
    """A state switches only if its residual improves; else ties could cycle."""
    for value, policy, residual, _ in _trials(policies):
        best = policies.best(value, policy).policy
        again = policies.best(value, best).policy
        require(np.array_equal(again, best), "It switched away from its own best policy.")
        if best.size == len(best):  # with several columns, a switch can gain less than a row shows
            tied = policies.equation(best).residual(value) == residual
            idle = (best != policy).ravel() & tied
            require(not idle.any(), f"State {idle.argmax()} switched for no gain.")


def inputs_unchanged(policies: PolicySet) -> None:
    """`best` and `equation` leave their arguments alone."""
    for value in _values(policies):
        with unchanged(value, policy := np.copy(policies.first())):
            policies.equation(policy)
            policies.best(value, policy)


def bracket_holds(policies: PolicySet) -> None:
    """The engine can solve it, and its own `bracket`, if it has one, contains that solution."""
    model: Any = Posed(policies)
    found = solve(model, rtol=0, kernels=_AsItIs())
    if not hasattr(policies, "bracket"):
        return
    for wobble in (0.99, 1.01, 1 + 1e-4 * (positive(len(found.value)) - 1.25)):
        value = found.value * wobble
        if bracket := policies.bracket(value, policies.best(value, found.policy)):
            near, margin = Solution(value, found.policy, bracket), 1e-11 * largest(value)
            is_inside = (near.lower - margin <= found.value) & (found.value <= near.upper + margin)
            require(is_inside.all(), f"The solution lies outside it in row {is_inside.argmin()}.")


class _AsItIs:
    def accelerate(self, policies: PolicySet) -> PolicySet:
        return policies


def changes_nothing(kernels: Kernels, policies: PolicySet) -> None:
    """The faster policy set has the same equations and the same best residuals."""
    fast = kernels.accelerate(policies)
    for value, policy, residual, scale in _trials(policies):
        require_close(fast.equation(policy).residual(value), residual, "A residual", scale=scale)
        found, wanted = fast.best(value, policy), policies.best(value, policy)
        require_close(found.residual, wanted.residual, "The best residual", scale=scale)


def stays_lawful(kernels: Kernels, policies: PolicySet) -> None:
    """The faster policy set keeps the laws of a PolicySet."""
    for law in POLICY_SET:
        law(kernels.accelerate(policies))


def poses_lawful_policies(scheme: Discretization[object, Solution], model: object) -> None:
    """What it poses keeps the laws of a PolicySet."""
    for law in POLICY_SET:
        law(scheme.pose(model))


def repeats_itself(scheme: Discretization[object, Solution], model: Any) -> None:
    """Solving the same model again gives the same values, within the error bounds."""
    one, other = (solve(model, discretization=scheme) for _ in range(2))
    require(one.value.shape == other.value.shape, "The second solution has another shape.")
    require(
        ((one.lower <= other.upper) & (other.lower <= one.upper)).all(), "The two solutions differ."
    )


def refining_doubles(scheme: Discretization[object, Solution], model: object) -> None:
    """If it can be refined, that doubles every count of its resolution."""
    if isinstance(scheme, Refinable):
        doubled = {name: 2 * count for name, count in scheme.resolution(model).items()}
        require(scheme.refined(model).resolution(model) == doubled, f"It should be {doubled}.")


POLICY_SET: list[Callable[..., None]] = [
    rows_are_decoupled,
    best_is_best,
    best_is_attained,
    ties_keep_the_choice,
    inputs_unchanged,
    bracket_holds,
]
KERNELS: list[Callable[..., None]] = [changes_nothing, stays_lawful]
DISCRETIZATION: list[Callable[..., None]] = [
    poses_lawful_policies,
    repeats_itself,
    refining_doubles,
]
