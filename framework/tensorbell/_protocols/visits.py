"""The engine's record of policies, kept as digests."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from attrs import define, field

from tensorbell._base.arrays import Policy, Vector

if TYPE_CHECKING:
    from tensorbell._protocols import PolicySet


@define
class Visits:
    """`policy in visits` tells whether a policy has been solved to the end."""

    _like: Policy
    _begun: dict[int, int] = field(factory=dict, init=False)
    _totals: dict[int, float] = field(factory=dict, init=False)

    def __contains__(self, policy: Policy) -> bool:
        return bool(self._totals) and self._digest(policy) in self._totals

    def begin(self, policy: Policy) -> int:
        """Note that work on a policy starts, and tell how often it has before."""
        digest = self._digest(policy)
        self._begun[digest] = count = self._begun.get(digest, -1) + 1
        return count

    def finish(self, policy: Policy, value: Vector | None) -> None:
        """Note that a policy was solved to the end; None if its equation has no solution."""
        self._totals[self._digest(policy)] = np.nan if value is None else float(value.sum())

    def total(self, policy: Policy) -> float:
        """The sum of a solved policy's values; NaN for any other policy."""
        return self._totals.get(self._digest(policy), np.nan)

    def another(self, policies: PolicySet) -> Policy | None:
        """The first unsolved policy in counting order, if the policies can be listed."""
        if not hasattr(policies, "counts"):
            return None
        counts = np.ravel(policies.counts())
        digits = np.flatnonzero(counts > 1)[:64]  # far more policies than can have been solved
        for number in range(len(self._totals) + 1):
            flat = np.zeros(len(counts), self._like.dtype)
            for digit in digits:
                number, flat[digit] = divmod(number, int(counts[digit]))
            if (policy := flat.reshape(self._like.shape)) not in self:
                return policy
        return None

    def _digest(self, policy: Policy) -> int:
        """64 bits: among a million policies, two agree with a chance of 3e-8."""
        return hash(policy.astype(self._like.dtype, copy=False).tobytes("F"))
