"""What a discretization and its solution may offer, so that their error can be estimated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Never, Protocol, Self, TypeVar, runtime_checkable

from tensorbell._base.arrays import Vector
from tensorbell._protocols.discretization import Discretization, Model_contra
from tensorbell._protocols.results.solution import Point, Solution

AnyModel = TypeVar("AnyModel")
Solution_contra = TypeVar("Solution_contra", bound=Solution, contravariant=True)


class GridComparison(NamedTuple):
    """Schemes that differ in one kind of step alone, and so show the error that it causes.

    Parameters
    ----------
    schemes : sequence of Discretization
        Two or three. The first has the step whose error is wanted, though its steps of other
        kinds may be longer. An object that stands in several comparisons is solved once.
    steps : sequence of float
        The length of each one's step, in any unit. Three must rise. Of two, the second may be 0,
        for a scheme that does not have this error at all.
    starts_warm : bool, default False
        Whether their solves are to start from the solution whose error is wanted.
    """

    schemes: Sequence[Discretization[Never, Solution]]
    steps: Sequence[float]
    starts_warm: bool = False


@runtime_checkable
class Coarsenable(Protocol[Model_contra, Solution_contra]):
    """Optional for a `Refinable` discretization: coarser grids give its error at little cost."""

    def comparisons(
        self, model: Model_contra, solution: Solution_contra, /
    ) -> Sequence[GridComparison]:
        """A comparison for each source of error, such as space and time.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        solution : Solution
            What the scheme gave.

        Raises
        ------
        InputError
            With the reason, if some source cannot be compared.
        """

    def first_grids(self, model: Model_contra, /) -> Sequence[Self]:
        """Where refinement to a tolerance starts: grids that double, up to this scheme's own.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        """

    def requested_tolerance(self) -> float | None:
        """The discretization error that the scheme's options ask `solve` to reach, if any."""


@runtime_checkable
class Widenable(Protocol[AnyModel]):
    """Optional for a `Refinable` discretization: the domain can grow, for `converge --widen`."""

    def widened(self, model: AnyModel, sides: Sequence[str], /) -> tuple[AnyModel, Self]:
        """The model on a domain twice as wide, and the scheme that has the same spacing there.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        sides : sequence of str
            Those that move outwards.
        """

    def sides(self, model: AnyModel, /) -> dict[str, float]:
        """Where each side of the domain lies, by its name.

        Parameters
        ----------
        model : Model
            The model that the scheme is for.
        """


@runtime_checkable
class Gridded(Protocol):
    """Optional for a `Solution`: it interpolates to a higher order than its scheme's.

    Without this, solutions on different grids are compared only at points, through `at`.
    """

    def interpolate(self, values: Vector, point: Point, /) -> float:
        """Read an array at a point.

        Parameters
        ----------
        values : ndarray
            Shaped as `value`.
        point : Point
            As for `at`.
        """

    def transfer(self, values: Vector, target: Self, /, *, linear: bool = False) -> Vector:
        """Read an array at every node of another solution of the same model.

        Parameters
        ----------
        values : ndarray
            Shaped as `value`.
        target : Solution
            The result is shaped as its `value`.
        linear : bool, default False
            Whether linear interpolation will do, which is quicker.
        """

    def hidden_error(self) -> float:
        """The size of an error that finer grids may share with this one, and so not reveal."""

    def corrected(self, correction: Vector, /) -> Self:
        """The solution with a more accurate value, which its `at` reads by `interpolate`.

        Parameters
        ----------
        correction : ndarray
            What extrapolation adds to `value`.
        """
