"""The estimate of a solution's discretization error, as the solution holds it."""

from collections.abc import Mapping, Sequence
from typing import Protocol, TypeAlias

from attrs import frozen

from tensorbell._base.arrays import Vector

Point: TypeAlias = str | float | Sequence[float] | Vector | Mapping[str, float]
"""A state's name or number, or coordinates: in order, by name, or as text."""


class ErrorEstimate(Protocol):
    """The absolute distance from the differential equation's solution. Reading it may solve."""

    @property
    def everywhere(self) -> Vector | None:
        """At each node, or None."""

    @property
    def reason(self) -> str:
        """Why `everywhere` is None; otherwise empty."""

    def at(self, point: Point) -> float | None:
        """Of the value that the solution's `at` gives, or None."""


@frozen
class NoEstimate:
    """An `ErrorEstimate` that has only its reason."""

    reason: str
    everywhere: None = None

    def at(self, point: Point) -> None:
        return None


NO_GRID = NoEstimate("The problem has no grid, and so no discretization error.")
NOT_FROM_SOLVE = NoEstimate("Only a solution that `solve` returns has one.")
