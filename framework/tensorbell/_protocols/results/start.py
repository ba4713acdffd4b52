"""A warm start: what a solve keeps of an earlier solution."""

from __future__ import annotations

import numpy as np
from attrs import define, frozen

from tensorbell._base.arrays import Policy, Vector
from tensorbell._base.errors import InputError
from tensorbell._protocols.results.solution import Columns, Solution


@frozen(eq=False)
class Start:
    """An earlier solution as a table, which is all that a saved file holds of it.

    Parameters
    ----------
    value : Vector
        A finite value for each row of the table. An infinite one has become the nearest finite one.
    columns : dict of str to ndarray
        Those of `Solution.columns`, flattened. They say which state each row belongs to.
    """

    value: Vector
    columns: Columns

    @classmethod
    def of(cls, solution: object) -> Start:
        """The start that a solution gives.

        Parameters
        ----------
        solution : Solution
            What `solve` returned.

        Raises
        ------
        InputError
            If it is not a solution, or some of its values are not numbers.
        """
        if not isinstance(solution, Solution):
            raise InputError(
                f"The start is a {type(solution).__name__}. Give a solution that "
                "tensorbell.solve or tensorbell.read_solution returned, or leave the start out."
            )
        value = np.array(solution.value, np.float64).ravel()
        if np.isnan(value).any():
            raise cls.misfit("some of its values are nan")
        finite = value[np.isfinite(value)]
        if len(finite) < len(value):
            ends = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
            np.clip(value, *ends, out=value)
        return cls(value, {name: np.ravel(column) for name, column in solution.columns().items()})

    @staticmethod
    def misfit(reason: str) -> InputError:
        """The error for a start that does not fit the problem.

        Parameters
        ----------
        reason : str
            A clause such as "it has no variable x".
        """
        return InputError(
            f"The start does not fit this problem: {reason}. Give a solution of a problem with "
            "the same states or variables, or leave the start out."
        )

    def for_states(self, count: int) -> Vector:
        """The value, for a problem whose states are numbered as the earlier one's were.

        Parameters
        ----------
        count : int
            The problem's number of states.

        Raises
        ------
        InputError
            If the start has another number.
        """
        if len(self.value) != count:
            raise self.misfit(f"it has {len(self.value):,} states, and the problem has {count:,}")
        return self.value


@define(eq=False)
class StartOffer:
    """A warm start that waits for a `model`'s solve, and what became of it."""

    start: Start
    model: object
    is_claimed: bool = False
    """Whether the discretization has taken it."""
    is_used: bool = False
    """Whether, unclaimed, it has gone to an equation with as many states."""

    def claim(self, model: object) -> Start | None:
        """The start, if it is for this model and nobody has taken it yet."""
        if self.is_claimed or model is not self.model:
            return None
        self.is_claimed = True
        return self.start

    @property
    def is_open(self) -> bool:
        """Whether it still waits for an equation."""
        return not (self.is_claimed or self.is_used)

    def value_for(self, policy: Policy) -> Vector | None:
        """The start's value, if it fits the equation of which this is a policy."""
        self.is_used = np.shape(policy)[:1] == self.start.value.shape
        return self.start.value if self.is_used else None
