"""One row of a convergence study."""

from collections.abc import Mapping

from attrs import field, frozen

from tensorbell._base.digits import Enclosure
from tensorbell._protocols import Record


@frozen
class Level:
    """The result on one grid of a convergence study.

    Attributes
    ----------
    resolution : mapping of str to int
        The numbers of intervals and steps.
    value : float
        The value at the study's point; between nodes, interpolated to fourth order.
    ratio : float or None
        The previous change of the value over this one: 2 for first order, 4 for second. None on
        the first two grids, and if the value did not change.
    error_bound : float or None
        The solution's bound, against the exact solution of this grid's equations.
    record : Record
        The record of the solve.
    enclosure : pair of float, or None
        The solution's `lower` and `upper` at the study's point.
    sides : mapping of str to float
        Where each side that the study widens lies.
    """

    resolution: Mapping[str, int]
    value: float
    ratio: float | None
    error_bound: float | None
    record: Record
    enclosure: Enclosure | None = None
    sides: Mapping[str, float] = field(factory=dict)


def difference(one: float, other: float) -> float:
    """`one - other`, which is 0 for two values that are the same infinity."""
    return 0.0 if one == other else one - other
