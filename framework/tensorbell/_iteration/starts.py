"""Policies to start from, the cheapest first."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tensorbell._algebra.matrix import LinearSolve
from tensorbell._algebra.positivity import noda_step
from tensorbell._base.arrays import Policy
from tensorbell._base.errors import LinearSolveError
from tensorbell._protocols import PolicySet


def starts(policies: PolicySet, given: Policy | None, linear: LinearSolve) -> Iterator[Policy]:
    """The engine takes the next of these for as long as their equations have no solution."""
    if given is not None:
        yield given
    yield (policy := policies.first())
    equation = policies.equation(policy)
    if policies.sense == "max" and not equation.is_linear:
        # A maximum over positive values is infinite as soon as one of them is. But a negative
        # right side can leave a poor policy with no positive value: improve on its linear part.
        with suppress(LinearSolveError):
            for _ in range(20 if equation.degree == 1 and equation.rhs.min() < 0 else 0):
                value = linear(equation.tensor.jacobian(equation.rhs), equation.rhs, 1e-6)
                yield (policy := policies.best(value, policy).policy)
                equation = policies.equation(policy)
        return
    # Search for the tensor with the largest least eigenvalue. At a huge value only the tensor
    # matters, so `best` then gives the choices that make A z^(m-1) largest.
    huge = (1 if policies.sense == "min" else -1) * 10 ** (100 / equation.degree)
    direction, lowest = np.ones(len(policy)), -np.inf
    for _ in range(200):
        yield (policy := policies.best(huge * direction, policy).policy)
        try:
            direction, bound = noda_step(policies.equation(policy).tensor, direction, linear)
        except LinearSolveError:
            return
        if bound <= lowest + 1e-9 * abs(bound) and bound < 0:
            return
        lowest = bound
