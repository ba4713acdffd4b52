"""The kernels that are always available."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import frozen

import tensorbell as tb

_PRIORITY = 50  # the lowest is tried first, so this leaves room for faster kernels


@frozen
class NumPy:
    """NumPy and SciPy alone: nothing is compiled."""

    def bids(self, policies: tb.PolicySet) -> Iterator[tuple[float, tb.Kernels]]:
        """Offer these kernels to `auto`, as its fallback for any policy set.

        Parameters
        ----------
        policies : PolicySet
            The policy set that is to be solved.

        Yields
        ------
        tuple of float and Kernels
            A priority, of which the lowest is tried first, and these kernels.
        """
        yield _PRIORITY, self

    def accelerate(self, policies: tb.PolicySet) -> tb.PolicySet:
        """Leave a policy set as it is.

        Parameters
        ----------
        policies : PolicySet
            Any policy set.

        Returns
        -------
        PolicySet
            `policies` itself.
        """
        return policies
