"""The protocol of a Bellman equation."""

from typing import Protocol, runtime_checkable

from attrs import frozen

from tensorbell._algebra.equation import Equation
from tensorbell._base.arrays import Indices, Policy, Sense, Vector
from tensorbell._protocols.bracket import Bracket


@frozen(eq=False)
class Best:
    """The result of policy improvement: the greedy policy at some value.

    Parameters
    ----------
    policy : Policy
        Each state's best choice.
    residual : Vector
        The Bellman residual: `A x^(m-1) - b` under the best choices.
    """

    policy: Policy
    residual: Vector


class PolicySet(Protocol):
    """A Bellman equation: the choices of every state. A state's choice decides its row alone."""

    @property
    def sense(self) -> Sense:
        """With "max" the best choice has the least residual; with "min", the greatest."""

    def first(self) -> Policy:
        """The initial policy.

        Returns
        -------
        Policy
            One whose equation has a solution, if such is known. Every later policy has its shape
            and dtype.
        """

    def equation(self, policy: Policy, /) -> Equation:
        """The equation of one policy.

        Parameters
        ----------
        policy : Policy
            A choice for each state.

        Returns
        -------
        Equation
            A row for each state.
        """

    def best(self, value: Vector, policy: Policy, /) -> Best:
        """Policy improvement: find each state's best choice.

        Parameters
        ----------
        value : Vector
            Where to compare the choices. In the search for a policy that has a solution, its
            entries may be as large as ±1e100.
        policy : Policy
            The present choices, which are kept wherever they tie with the best up to rounding.

        Returns
        -------
        Best
            The best choices and their residuals.
        """


@runtime_checkable
class Finite(Protocol):
    """Optional for a `PolicySet`: its policies can be listed and drawn at random."""

    def counts(self) -> Indices:
        """The number of choices.

        Returns
        -------
        Indices
            Shaped as a policy: each entry of a policy is an integer below this count.
        """


class Bounded(Protocol):
    """Optional for a `PolicySet`: it bounds the error of a value without solving anything."""

    def bracket(self, value: Vector, best: Best, /) -> Bracket | None:
        """Enclose the solution.

        Parameters
        ----------
        value : Vector
            An approximate solution.
        best : Best
            What `best` gave at `value`.

        Returns
        -------
        Bracket or None
            None if the residual does not tell how far away the solution is.
        """
