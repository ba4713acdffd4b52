"""The linearization of a Bellman equation at its solution."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from tensorbell._algebra.implicit import ImplicitMatrix
from tensorbell._algebra.matrix import LinearSolve, Matrix, as_csr
from tensorbell._base.arrays import Policy, Vector
from tensorbell._base.errors import InputError
from tensorbell._protocols.policy_set import Finite, PolicySet

_RTOL = 1e-10  # of the residual, for an iterative linear solver


class Linearization:
    """The Jacobian J of the optimal policy's residual G at the solution, and solves with it.

    By the envelope theorem, a small change of the equation moves the solution by `-J⁻¹ δG`: the
    change of the policy does not count. The transpose carries mass forwards under that policy.

    Parameters
    ----------
    policies : PolicySet
        The Bellman equation.
    policy : Policy
        An optimal policy of it.
    value : Vector
        Its solution, with one axis.
    linear : LinearSolve
        The linear solver, such as `Engine.linear`.

    Attributes
    ----------
    policies, policy, value
        As they were given.
    jacobian : Matrix
        J, an M-matrix.
    residual : Vector
        G, which is 0 up to the solve's tolerance.

    Examples
    --------
    The equation `2 u² = 8` has the solution 2, where its derivative is 8:

    >>> import numpy as np
    >>> import tensorbell as tb
    >>> from tensorbell_tensors import Bellman
    >>> linearization = tb.solve(Bellman([[[[2.0]]]], [8])).linearization()
    >>> linearization.solve(np.ones(1)).round(6).tolist()
    [0.125]
    """

    def __init__(
        self, policies: PolicySet, policy: Policy, value: Vector, linear: LinearSolve
    ) -> None:
        self.policies = policies
        self.policy = policy
        self.value = value
        self.residual, self.jacobian = policies.equation(policy).linearize(value)
        self._linear = linear

    def solve(self, rhs: Vector) -> Vector:
        """x with `J x = rhs`.

        Parameters
        ----------
        rhs : Vector
            Shaped as `value`.
        """
        return self._linear(self.jacobian, rhs, _RTOL)

    def solve_transposed(self, rhs: Vector) -> Vector:
        """x with `Jᵀ x = rhs`.

        Parameters
        ----------
        rhs : Vector
            Shaped as `value`.
        """
        return self._linear(self._transposed, rhs, _RTOL)

    def response(self, lower: PolicySet, upper: PolicySet) -> Vector:
        """How far the solution moves, to first order, from one nearby equation to another.

        Parameters
        ----------
        lower, upper : PolicySet
            Equations with the same states and choices as `policies`.

        Raises
        ------
        InputError
            If their states or choices differ, or the policy is forbidden in one.
        """
        change = self._residual_of(lower) - self._residual_of(upper)
        if not np.isfinite(change).all():
            raise InputError("A change of it forbids an optimal action.")
        return self.solve(change)

    def _residual_of(self, other: PolicySet) -> Vector:
        own = self.policies
        if other is own:
            return self.residual
        if not np.array_equal(_counts(own), _counts(other)):
            raise InputError("A change of it changes the states or their choices.")
        return other.equation(self.policy).residual(self.value)

    @cached_property
    def _transposed(self) -> Matrix:
        if isinstance(self.jacobian, np.ndarray):
            return np.ascontiguousarray(self.jacobian.T)
        if isinstance(self.jacobian, ImplicitMatrix):
            return self.jacobian.transposed()
        return sparse.csr_array(as_csr(self.jacobian).T)


def _counts(policies: PolicySet) -> Policy:
    """The numbers of choices, if they can be listed."""
    return policies.counts() if isinstance(policies, Finite) else np.empty(0, np.intp)
