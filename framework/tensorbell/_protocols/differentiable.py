"""What a discretization may offer, so that its solutions have sensitivities."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from tensorbell._base.arrays import Policy, Vector
from tensorbell._protocols.engine import Engine
from tensorbell._protocols.policy_set import PolicySet
from tensorbell._protocols.results.linearization import Linearization
from tensorbell._protocols.results.solution import Solution

AnyModel = TypeVar("AnyModel")
Solution_contra = TypeVar("Solution_contra", bound=Solution, contravariant=True)


class Variation(NamedTuple, Generic[AnyModel]):
    """A model stated twice, with one parameter at two values that are very near its own.

    Parameters
    ----------
    lower, upper : Model
        At the two values. Where the parameter can move only one way, one is the model itself.
    below, above : float
        How far each value is from the model's own.
    """

    lower: AnyModel
    upper: AnyModel
    below: float
    above: float


class Differentiator(Protocol[AnyModel]):
    """Differentiates one solution. Each method may raise `InputError`, with the reason."""

    def posed(self) -> tuple[PolicySet, Policy]:
        """The equation to linearize, usually the one that `pose` gives, and its optimal policy."""

    def by_parameter(
        self,
        variation: Variation[AnyModel],
        linearization: Callable[[], Linearization],
        engines: Callable[[], Engine],
        /,
    ) -> Vector:
        """The derivative of the value by a parameter, in every state.

        Parameters
        ----------
        variation : Variation
            The model at two values of the parameter. Neither is to be solved.
        linearization : callable
            Gives that of the posed equation, which is factored once for all parameters.
        engines : callable
            Gives a new engine with the solve's components.
        """

    def by_time(self) -> Vector:
        """The derivative of the value by t, if the model's `variables()` include it."""


@runtime_checkable
class Differentiable(Protocol[AnyModel, Solution_contra]):
    """Optional for a `Discretization` that does more than to solve what it poses.

    Without this, sensitivities come from the `Linearization` of the equation that `pose` gives.
    """

    def differentiator(
        self, model: AnyModel, solution: Solution_contra, /
    ) -> Differentiator[AnyModel]:
        """What differentiates a solution.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        solution : Solution
            What `solve` returned for it.
        """
