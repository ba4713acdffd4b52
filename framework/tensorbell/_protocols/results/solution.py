"""The answer."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, overload

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

from tensorbell._base.arrays import Policy, Vector
from tensorbell._base.digits import Enclosure, supported_digits
from tensorbell._base.errors import InputError
from tensorbell._protocols.bracket import Bracket
from tensorbell._protocols.results.derivative_names import read_derivative
from tensorbell._protocols.results.distribution import Distribution
from tensorbell._protocols.results.error_estimate import Point as Point
from tensorbell._protocols.results.linearization import Linearization
from tensorbell._protocols.results.record import Record, Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns: TypeAlias = dict[str, NDArray[np.generic]]
"""Arrays by name."""

_MOST_MARKERS = 100  # more states are drawn as pixels
_DIGITS_IN_REPR = 6


class Finding(NamedTuple):
    """Something that a solution says about the problem as a whole.

    Parameters
    ----------
    data : object
        What `solve --json` reports.
    lines : sequence of str
        What `solve` prints.
    """

    data: object
    lines: Sequence[str]


class Interpolation(NamedTuple):
    """How a solution on a grid is read off its nodes. An archive keeps this.

    Parameters
    ----------
    periodic : tuple of str, optional
        The variables whose two ends are one place.
    is_fourth_order : bool, default False
        Whether the interpolation is of fourth order, and not linear.
    """

    periodic: tuple[str, ...] = ()
    is_fourth_order: bool = False


@frozen(eq=False, repr=False)
class Solution:
    """The value and an optimal policy. Models add their own terms in subclasses.

    Parameters
    ----------
    value : Vector
        The value of each state.
    policy : Policy
        An optimal choice in each state.
    bracket : Bracket or None
        The enclosure of the exact solution of the discrete equations, if one was proved.
    record : Record, optional
        How the solution was found. `solve` fills it in.
    """

    value: Vector
    policy: Policy
    bracket: Bracket | None
    record: Record = field(default=Record(), kw_only=True)

    @property
    def error_bound(self) -> float | None:
        """A bound on the largest error over the largest value; None if none could be proved."""
        if self.bracket is None:
            return None
        return self.bracket.relative_to(self.value[np.isfinite(self.value)])

    @property
    def discretization_error(self) -> Vector | None:
        """The estimated absolute distance from the differential equation's solution, at each node.

        The first reading solves on coarser grids. It is None if the problem has no grid or no
        estimate can be made, and `why_no_estimate` then has the reason.
        """
        return self.record.error_estimate.everywhere

    @property
    def why_no_estimate(self) -> str:
        """Why `discretization_error` is None; empty if it is not."""
        return self.record.error_estimate.reason

    def discretization_error_at(self, point: Point) -> float | None:
        """The estimated absolute error of `at(point)`, that of its interpolation included.

        Parameters
        ----------
        point : Point
            As for `at`.

        Returns
        -------
        float or None
            None if no estimate can be made.
        """
        return self.record.error_estimate.at(point)

    @property
    def lower(self) -> Vector:
        """No larger than the exact solution of the discrete equations."""
        if self.bracket is None:
            return np.full_like(self.value, -np.inf)
        return _moved(self.value, self.bracket.below, -1)

    @property
    def upper(self) -> Vector:
        """No smaller than the exact solution of the discrete equations."""
        if self.bracket is None:
            return np.full_like(self.value, np.inf)
        return _moved(self.value, self.bracket.above, 1)

    @property
    def iterations(self) -> int:
        """The number of policy iterations."""
        return self.record.iterations

    @property
    def history(self) -> tuple[Step, ...]:
        """The last thousand iterations."""
        return self.record.history

    def at(self, point: Point) -> float:
        """The value at a point.

        Parameters
        ----------
        point : Point
            Here, a state's number.

        Returns
        -------
        float
            That state's value.

        Raises
        ------
        InputError
            If there is no such state.
        """
        text = str(point).strip()
        if not text.isdecimal() or int(text) >= len(self.value):
            last = len(self.value) - 1
            raise InputError(f"There is no state {point!r}. Give a number from 0 to {last}.")
        return float(self.value[int(text)])

    def enclosure_at(self, point: Point) -> Enclosure | None:
        """`lower` and `upper` at a point, read as `at` reads the value.

        Parameters
        ----------
        point : Point
            As for `at`.

        Returns
        -------
        pair of float, or None
            None if no enclosure was proved.
        """
        if self.bracket is None:
            return None
        value = self.at(point)
        if not math.isfinite(value):
            return value, value
        return read_at(self, self.lower, point), read_at(self, self.upper, point)

    @overload
    def derivative(self, *names: str, at: None = None) -> Vector: ...

    @overload
    def derivative(self, *names: str, at: Point) -> float: ...

    def derivative(self, *names: str, at: Point | None = None) -> Vector | float:
        """A derivative of the value. That by a parameter comes from the linearization.

        Parameters
        ----------
        *names : str
            A parameter; for a diffusion also variables and t, as in `derivative("s", "s")`.
        at : Point, optional
            Where; by default in every state.

        Returns
        -------
        float or ndarray
            At the point, or shaped as `value`.

        Raises
        ------
        InputError
            If a name is unknown, or the value has no such derivative.
        """
        sensitivities = self.record.sensitivities
        _, parameter = read_derivative(names, sensitivities.names(), ())
        assert parameter is not None
        values = sensitivities.by(parameter)
        return values if at is None else read_at(self, values, at)

    def linearization(self) -> Linearization:
        """The Jacobian of the solved equation under the optimal policy, and solves with it.

        Raises
        ------
        InputError
            If the value does not solve one Bellman equation, as with a horizon.
        """
        return self.record.sensitivities.linearization()

    def distribution(self, start: Point | None = None) -> Distribution:
        """The stationary distribution of a decision process or a diffusion under `policy`.

        Parameters
        ----------
        start : Point, optional
            Where the process starts, as for `at`. It is needed only if the answer depends on it.

        Raises
        ------
        InputError
            If the model has no process, if that may end or has a horizon, or if a start is needed.
        """
        raise InputError(
            "This model describes no process that moves between its states, so it has no "
            "stationary distribution. A decision process or a diffusion has one."
        )

    def findings(self) -> dict[str, Finding]:
        """What a model reports that belongs to no one point, by its name in JSON. Here, nothing."""
        return {}

    def fields_at(self, points: Sequence[Point]) -> dict[str, object]:
        """What a model reports beside the values, as `solve --json` does. Here, nothing.

        Parameters
        ----------
        points : sequence of Point
            Where to report. If it is empty, in every state.

        Returns
        -------
        dict
            By the name of each field, a list or array that is parallel to the values, or a table
            of such lists.
        """
        return {}

    def middle(self) -> Point:
        """The point to report when none is asked for."""
        return len(self.value) // 2

    def interpolation(self) -> Interpolation:
        """How `at` reads the value between the nodes of a grid, and beyond them."""
        return Interpolation()

    def columns(self) -> Columns:
        """The answer as a table, with a row for each state.

        The columns before `value` say which state a row is: floats for the nodes of a product
        grid, and integers or names otherwise. `read_solution` and `plot` rely on that.
        """
        table: Columns = {"state": np.arange(len(self.value)), "value": self.value}
        if self.policy.ndim == 1:
            return table | {"choice": self.policy}
        return table | {f"choice_{k}": column for k, column in enumerate(self.policy.T)}

    def arrays(self) -> Columns:
        """What an archive holds: the columns, and whatever does not fit a table."""
        return self.columns()

    def draw(self, figure: Figure) -> None:
        """Draw the answer.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            An empty figure.
        """
        axes = figure.add_subplot(xlabel="state", ylabel="value")
        axes.plot(self.value, "o" if len(self.value) <= _MOST_MARKERS else ",")

    def _extreme(self, of: Callable[[Vector], float]) -> str:
        """The least or the greatest value, as text."""
        enclosure = (of(self.lower), of(self.upper))
        return supported_digits(of(self.value), enclosure, _DIGITS_IN_REPR)

    def __repr__(self) -> str:
        bound = "none" if self.error_bound is None else f"{self.error_bound:.1e}"
        span = "none"
        if self.value.size:
            span = f"{self._extreme(np.min)} to {self._extreme(np.max)}"
        return (
            f"<{type(self).__name__}: {self.value.size:,} values from {span}, "
            f"{self.iterations} iterations, error bound {bound}>"
        )


def read_at(solution: Solution, values: Vector, point: Point) -> float:
    """An array that is shaped as the value, read at a point as `solution.at` reads the value."""
    other = copy.copy(solution)  # a subclass may have any constructor
    # The copy has only attrs' fields, and not what a subclass without slots keeps beside them.
    getattr(other, "__dict__", {}).update(getattr(solution, "__dict__", {}))
    object.__setattr__(other, "value", values)
    return other.at(point)


def _moved(value: Vector, distance: Vector | float, direction: int) -> Vector:
    """`value` moved by at least `distance`, whatever the rounding. An exact value stays."""
    rounded_outwards = np.nextafter(value + direction * distance, direction * np.inf)
    return np.where(distance == 0, value, rounded_outwards)
