"""The protocols of a model, and of what turns it into Bellman equations."""

from typing import Protocol, Self, TypeVar, runtime_checkable

from tensorbell._protocols.engine import Engine
from tensorbell._protocols.policy_set import PolicySet
from tensorbell._protocols.results.solution import Solution

Model_contra = TypeVar("Model_contra", contravariant=True)
Solution_co = TypeVar("Solution_co", bound=Solution, covariant=True)


class Discretization(Protocol[Model_contra, Solution_co]):
    """Turns a model into Bellman equations, and their solutions into the model's terms.

    If it has a method `pose_note(model)`, a diagnosis shows that text, unless it is empty: it says
    how the posed equation differs from the whole problem.
    If it has a method `row_actions(model)`, that gives what solutions call each posed row, state by
    state. It is for a `Restrictable` one whose policies do not count each state's rows from 0.
    If it has a method `fixed_rows(policies)`, that numbers the rows of a posed policy set which
    only fix a value. `Diagnosis.equation` gives them the diagonal entry 1.
    """

    def pose(self, model: Model_contra, /) -> PolicySet:
        """State the model's equation, for `diagnose` to examine.

        Parameters
        ----------
        model : Model
            The problem in its own terms.

        Returns
        -------
        PolicySet
            Its Bellman equation, or the first of many.
        """

    def solve(self, model: Model_contra, engine: Engine, /) -> Solution_co:
        """Solve the model.

        Parameters
        ----------
        model : Model
            The problem in its own terms.
        engine : Engine
            Call its `solve` on as many equations as it takes.

        Returns
        -------
        Solution
            The answer, as a `Solution` or an attrs subclass of it.
        """


@runtime_checkable
class Refinable(Protocol[Model_contra]):
    """Optional for a `Discretization`: it can be made twice as fine, as `converge` needs."""

    def refined(self, model: Model_contra, /) -> Self:
        """The same scheme with every step halved.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        """

    def resolution(self, model: Model_contra, /) -> dict[str, int]:
        """The counts that `refined` doubles, by name.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        """


@runtime_checkable
class Restrictable(Protocol[Model_contra]):
    """Optional for a `Discretization`: it takes a given policy in the model's own terms.

    Without it, `evaluate` imposes the policy on each equation that the discretization poses.
    A discretization may instead have `restricted_model(model, policy)`, which returns a model with
    no other choice. That model is then solved as any other, on finer grids too.
    """

    def restricted(
        self, model: Model_contra, policy: object, /
    ) -> Discretization[Model_contra, Solution]:
        """The same scheme with no choice but that of one policy.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        policy : object
            What the user gave to `evaluate`. An action that is not open is an `InputError`, here
            or in the solve.
        """


class Model(Protocol[Solution_co]):
    """A problem in its own terms.

    If it has a method `locate(point)`, that is called to refuse a wrong point before any solve.
    If it has a method `variables()`, that names what its solutions are functions of, t included.
    If it has a method `simulator()`, that gives the `Simulator` for the command `simulate`.
    """

    def discretization(self) -> Discretization[Self, Solution_co]:
        """The discretization to use when none is chosen."""
