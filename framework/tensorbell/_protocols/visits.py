"""The policies that have been evaluated, kept as digests."""

import numpy as np
from attrs import define, field

from tensorbell._base.arrays import Policy, Vector
from tensorbell._protocols.policy_set import PolicySet

_MOST_DIGITS = 64  # this many states with a choice make far more policies than can be evaluated


@define
class Visits:
    """`policy in visits` tells whether a policy's evaluation has converged, or found no solution.

    Parameters
    ----------
    like : Policy
        Any policy, for the shape and the dtype.
    """

    _like: Policy
    _begun: dict[int, int] = field(factory=dict, init=False)
    _totals: dict[int, float] = field(factory=dict, init=False)

    def __contains__(self, policy: Policy) -> bool:
        return bool(self._totals) and self._digest(policy) in self._totals

    def begin(self, policy: Policy) -> int:
        """Note that an evaluation of `policy` starts, and tell how many came before it."""
        digest = self._digest(policy)
        earlier = self._begun.get(digest, 0)
        self._begun[digest] = earlier + 1
        return earlier

    def finish(self, policy: Policy, value: Vector | None) -> None:
        """Note the converged `value` of `policy`; None if its equation has no solution."""
        self._totals[self._digest(policy)] = np.nan if value is None else float(value.sum())

    def total(self, policy: Policy) -> float:
        """The sum of the converged values of `policy`; NaN if there are none."""
        return self._totals.get(self._digest(policy), np.nan)

    def another(self, policies: PolicySet) -> Policy | None:
        """The first unvisited one of `policies` in counting order, if they can be listed."""
        if not hasattr(policies, "counts"):
            return None
        counts = np.ravel(policies.counts())
        digits = np.flatnonzero(counts > 1)[:_MOST_DIGITS]
        for number in range(len(self._totals) + 1):
            flat = np.zeros(len(counts), self._like.dtype)
            for digit in digits:
                number, flat[digit] = divmod(number, int(counts[digit]))
            policy = flat.reshape(self._like.shape)
            if policy not in self:
                return policy
        return None

    def _digest(self, policy: Policy) -> int:
        """64 bits: among a million policies, two agree with a chance of 3e-8."""
        return hash(policy.astype(self._like.dtype, copy=False).tobytes("F"))
