"""The protocol of a pivot rule."""

from typing import Protocol

import numpy as np
from attrs import frozen

from tensorbell._base.arrays import Indices, Mask, Policy, Vector
from tensorbell._protocols.policy_set import Best, PolicySet
from tensorbell._protocols.visits import Visits


@frozen(eq=False)
class PivotState:
    """What a pivot rule sees.

    Parameters
    ----------
    policies : PolicySet
        The Bellman equation.
    policy : Policy
        The policy that was just evaluated.
    value : Vector
        Its value.
    best : Best
        The greedy policy at `value`.
    improvable : Mask
        The states in which the greedy policy differs. There is at least one.
    visits : Visits
        `policy in visits` tells whether a policy has been evaluated to convergence.
    iteration : int
        The number of this iteration, from 1.
    """

    policies: PolicySet
    policy: Policy
    value: Vector
    best: Best
    improvable: Mask
    visits: Visits
    iteration: int

    def gain(self, policy: Policy | None = None) -> Vector:
        """The advantage of another policy over the present one.

        Parameters
        ----------
        policy : Policy, optional
            By default the greedy policy.

        Returns
        -------
        Vector
            How much each row's residual improves.
        """
        present = self.policies.equation(self.policy).residual(self.value)
        other = self.best.residual
        if policy is not None:
            other = self.policies.equation(policy).residual(self.value)
        return present - other if self.policies.sense == "max" else other - present

    def switch(self, states: Mask | Indices | int, to: Policy | None = None) -> Policy:
        """Change the choices of some states.

        Parameters
        ----------
        states : Mask, Indices or int
            The states that switch.
        to : Policy, optional
            Whose choices they take; by default those of the greedy policy.

        Returns
        -------
        Policy
            A changed copy of the present policy.
        """
        target = self.best.policy if to is None else to
        policy = np.copy(self.policy)
        policy[states] = target[states]
        return policy

    def unvisited(self, wanted: Policy) -> Policy | None:
        """Keep a rule from cycling.

        Parameters
        ----------
        wanted : Policy
            The policy that the rule would like.

        Returns
        -------
        Policy or None
            `wanted`, unless it has been visited; then any policy that has not, if one is left.
        """
        if wanted in self.visits:
            return self.visits.another(self.policies)
        return wanted


class PivotRule(Protocol):
    """Picks the next policy, which `[pivot]` selects."""

    def pick(self, state: PivotState, /) -> Policy | None:
        """Pick the policy to evaluate next.

        Parameters
        ----------
        state : PivotState
            The present policy, its value and its improvement. None of them may be changed.

        Returns
        -------
        Policy or None
            A policy that is not in `state.visits`, or None if none is left.
        """
