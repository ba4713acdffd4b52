"""Policies to start from, the cheapest first."""

from collections.abc import Iterator

import numpy as np

from tensorbell._algebra.equation import Equation
from tensorbell._algebra.m_tensors.positivity import noda_step
from tensorbell._algebra.matrix import LinearSolve
from tensorbell._base.arrays import Policy
from tensorbell._base.errors import LinearSolveError
from tensorbell._protocols import PolicySet

_MOST_LINEAR_ITERATIONS = 20
_MOST_EIGENVALUE_ITERATIONS = 200
_LINEAR_RTOL = 1e-6  # the value only serves to pick a policy
_HUGE_EXPONENT = 100  # beside a tensor's term of 1e100 the right side is lost, yet none overflows
_STALLED = 1e-9  # the relative rise of an eigenvalue's bound that counts as none


def initial_policies(
    policies: PolicySet, given: Policy | None, linear: LinearSolve
) -> Iterator[Policy]:
    """The engine takes the next of these for as long as their equations have no solution."""
    if given is not None:
        yield given
    first = policies.first()
    yield first
    equation = policies.equation(first)
    try:
        if policies.sense == "min" or equation.is_linear:
            yield from _towards_largest_eigenvalue(policies, first, equation.degree, linear)
        else:
            # A maximum over positive values is infinite as soon as one of them is, so no other
            # tensor would help. But a negative right side can leave a poor policy with no positive
            # value, where a better one has one.
            yield from _improving_linear_part(policies, first, equation, linear)
    except LinearSolveError:
        return


def _improving_linear_part(
    policies: PolicySet, policy: Policy, equation: Equation, linear: LinearSolve
) -> Iterator[Policy]:
    """Policy iteration that evaluates each policy without its nonlinear terms."""
    if equation.degree != 1 or equation.rhs.min() >= 0:
        return
    for _ in range(_MOST_LINEAR_ITERATIONS):
        matrix = Equation(equation.tensor, equation.rhs).linearize(equation.rhs)[1]
        value = linear(matrix, equation.rhs, _LINEAR_RTOL)
        policy = policies.best(value, policy).policy
        yield policy
        equation = policies.equation(policy)


def _towards_largest_eigenvalue(
    policies: PolicySet, policy: Policy, degree: float, linear: LinearSolve
) -> Iterator[Policy]:
    """Search for the policy whose tensor has the largest least eigenvalue.

    It alternates a step of Noda's iteration for the eigenvector z with the choices that make
    `A z^(m-1)` largest. At a huge multiple of z only the tensor matters, so `best` finds those.
    """
    huge = 10 ** (_HUGE_EXPONENT / degree)
    if policies.sense == "max":
        huge = -huge  # `best` takes the least residual, and the equation is linear
    direction = np.ones(len(policy))
    last_bound = -np.inf
    for _ in range(_MOST_EIGENVALUE_ITERATIONS):
        policy = policies.best(huge * direction, policy).policy
        yield policy
        direction, bound = noda_step(policies.equation(policy).tensor, direction, linear)
        if bound < 0 and bound <= last_bound + _STALLED * abs(bound):
            return
        last_bound = bound
