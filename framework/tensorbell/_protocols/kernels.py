"""The protocol of faster implementations."""

from typing import Protocol

from tensorbell._protocols.policy_set import PolicySet


class Kernels(Protocol):
    """A faster implementation of policy sets, which `[kernels]` selects."""

    def accelerate(self, policies: PolicySet, /) -> PolicySet:
        """Give the same Bellman equation in a faster form.

        Parameters
        ----------
        policies : PolicySet
            What the discretization posed.

        Returns
        -------
        PolicySet
            The same policies and equations; `policies` itself where there is nothing to gain.
        """
