"""The kernels that are always there."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import frozen

import tensorbell as tb


@frozen
class NumPy:
    """NumPy and SciPy alone: nothing is compiled."""

    def bids(self, policies: tb.PolicySet) -> Iterator[tuple[float, tb.Kernels]]:
        yield 50, self

    def accelerate(self, policies: tb.PolicySet) -> tb.PolicySet:
        return policies
