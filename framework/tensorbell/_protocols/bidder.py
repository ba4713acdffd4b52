"""How a component takes part in the automatic choice."""

from collections.abc import Iterable
from typing import Protocol, TypeVar

Subject_contra = TypeVar("Subject_contra", contravariant=True)
Component_co = TypeVar("Component_co", covariant=True)


class Bidder(Protocol[Subject_contra, Component_co]):
    """Optional for a `LinearSolver` or `Kernels`: it is a candidate for `auto`."""

    def bids(self, subject: Subject_contra, /) -> Iterable[tuple[float, Component_co]]:
        """Offer to work on a matrix or a policy set, with a priority.

        Parameters
        ----------
        subject : Matrix or PolicySet
            What `auto` needs a component for.

        Returns
        -------
        iterable of (float, component)
            A priority and a configured component for each offer; none, if the subject does not
            suit. The lowest number is tried first.
        """
